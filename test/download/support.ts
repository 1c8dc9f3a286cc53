import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import { TempFile } from 'tempscope';
import { onTestFinished } from 'vitest';
import { runProgram } from '../support/child.js';
import { needs } from '../support/needs.js';
import { box, thrownBy } from '../support/sandbox.js';

export const digest = (bytes, algorithm = 'sha256', encoding = 'hex') =>
  createHash(algorithm).update(bytes).digest(encoding);

/** Gives the digest of what was saved, since a difference between large buffers is slow to print. */
export async function saved(source, options) {
  const file = await TempFile.download(source, options);
  const bytes = await file.read();
  await file.dispose();
  return digest(bytes);
}

export const failure = (source, options) => thrownBy(() => saved(source, options));

/** Downloads in a new process, after `setUp` has run there. Gives the file's text, or the error's code and message. */
export async function savedByChild(url, { options = {}, env, setUp = '', flags } = {}) {
  const { stdout, stderr } = await runProgram(
    `${setUp};
    const download = TempFile.download(new URL('${url}'), ${JSON.stringify(options)});
    say(await download.then((file) => file.read('utf8'), (error) => error.code + ': ' + error.message));`,
    { env, flags },
  );
  return stdout.trim() || stderr;
}

/** Listens on loopback until the test ends. `sockets` has the connections that are open. */
export async function started(server) {
  const sockets = new Set();
  server.on('connection', (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
  });
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { port: server.address().port, sockets };
}

/** An answer that is written byte for byte, after which the server ends the connection, or resets it. */
export const rawAnswer =
  (bytes, ending = 'end') =>
  ({ socket }) =>
    socket.write(bytes, () => setTimeout(() => socket[ending](), 50));

/** A self-signed certificate for `names`. `env` makes a new process trust it. */
export function certificate(names = 'DNS:files.test,IP:127.0.0.1') {
  needs('openssl');
  const [key, cert] = ['key', 'cert'].map((name) => join(box.base, `${name}.pem`));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=tests';
  const args = [...request.split(' '), '-addext', `subjectAltName=${names}`, '-keyout', key, '-out', cert];
  execFileSync('openssl', args, { stdio: 'pipe' });
  return { key: fs.readFileSync(key), cert: fs.readFileSync(cert), env: { NODE_EXTRA_CA_CERTS: cert } };
}

/**
 * A proxy that takes every host for the server on loopback at the port `to`, so a test can use a name such as
 * `files.test`, which is never looked up. It wants `login` if there is one, and speaks TLS if it gets a certificate.
 */
export async function startProxy({ to, login, refusal, tls } = {}) {
  const requests = [];
  function refusalOf({ method, url, headers }) {
    requests.push({ line: `${method} ${url}`, headers });
    const wanted = login && `Basic ${Buffer.from(login).toString('base64')}`;
    return refusal ?? (headers['proxy-authorization'] === wanted ? undefined : 407);
  }
  function forward(request, response) {
    const status = refusalOf(request);
    if (status) return response.writeHead(status).end();
    const { pathname, search } = new URL(request.url);
    const { 'proxy-authorization': _, ...headers } = request.headers;
    const options = { host: '127.0.0.1', port: to, path: pathname + search, method: request.method, headers };
    const onward = http.request({ ...options, agent: false }, (reply) => {
      reply.on('error', () => response.socket?.end()).pipe(response.writeHead(reply.statusCode, reply.headers));
    });
    request.pipe(onward.on('error', () => response.destroy()));
  }
  function tunnel(request, socket) {
    const status = refusalOf(request);
    if (status === 'silence') return socket.resume().on('end', () => socket.end());
    if (status) return socket.end(`HTTP/1.1 ${status} ${http.STATUS_CODES[status]}\r\nRetry-After: 0\r\n\r\n`);
    socket.write('HTTP/1.1 200 Connection established\r\n\r\n');
    const onward = net.connect(to, '127.0.0.1').on('error', () => socket.destroy());
    socket.on('error', () => {}).on('close', () => onward.destroy());
    socket.pipe(onward).pipe(socket);
  }
  const server = tls ? https.createServer(tls, forward) : http.createServer(forward);
  const { port, sockets } = await started(server.on('connect', tunnel));
  const host = `127.0.0.1:${port}`;
  return { host, url: `${tls ? 'https' : 'http'}://${host}`, requests, sockets };
}

/** Like `serveInTurn`, with TLS and one answer. */
export async function serveSecurely(tls, reply) {
  const requests = [];
  let connections = 0;
  const server = https.createServer(tls, (request, response) => {
    requests.push({ url: request.url, headers: request.headers, servername: request.socket.servername });
    reply(request, response);
  });
  const { port } = await started(server.on('connection', () => connections++));
  return { port, requests, connections: () => connections };
}
