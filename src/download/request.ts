// One request with `node:http`, on a socket of its own: direct, through a proxy, or in a proxy's tunnel.
import { once } from 'node:events';
import type { ClientRequest, IncomingMessage, RequestOptions } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import { ignore } from '../base/attempt.js';
import { BoundedQueue } from '../bytes/bounded-queue.js';
import { whenAborted } from '../runtime/abort.js';
import { Failure } from './failure.js';
import type { FetchedResponse } from './options.js';
import { refusalOf } from './response-headers.js';
import { basicLogin, hostOf, portOf, type Target } from './target.js';

/** How far the network may run ahead of the reader. */
export const READ_AHEAD_BYTES: number = 1 << 20;

/** Node's default of 16 kB is less than some login pages send. */
const MOST_HEADER_BYTES: number = 256 << 10;

/** Some servers, such as GitHub's API, refuse a request without a `User-Agent`. These are the values of Node's `fetch`. */
const USUAL_HEADERS = { accept: '*/*', 'user-agent': 'node', connection: 'keep-alive' };

/** Resolves when the headers have arrived. The body is a queue of the bytes as they were sent. `signal` closes it all. */
export async function sendRequest(
  target: Target,
  proxy: URL | undefined,
  signal: AbortSignal,
): Promise<FetchedResponse> {
  const { url, method, body } = target;
  let socket = await connectTo(proxy ?? url, signal);
  let path = url.pathname + url.search;
  const headers: Record<string, string> = { host: url.host, ...USUAL_HEADERS, ...target.headers };
  // Node adds `Content-Length` only for the methods that usually have a body.
  if (body) headers['content-length'] = String(body.byteLength);
  if (proxy && url.protocol === 'https:') {
    socket = await startTls(await openTunnel(socket, url, proxy), url, signal);
  } else if (proxy) {
    path = url.origin + path;
    Object.assign(headers, loginFor(proxy));
  }
  return new Promise((resolve, reject) => {
    const request = requestOn(socket, { method, path, headers }, reject);
    request.on('response', (message) => {
      // With `gzip, chunked`, Node undoes only `chunked`, and we would save compressed bytes (RFC 9112, section 6.1).
      if (/^(chunked|identity|)$/i.test(message.headers['transfer-encoding'] ?? '')) {
        resolve(toResponse(message, queueOf(message, request)));
      } else reject(new Failure('the server used a Transfer-Encoding that was not asked for'));
    });
    request.end(body && Buffer.from(body));
  });
}

async function connectTo(url: URL, signal: AbortSignal): Promise<Socket> {
  // Keep-alive probes notice a server that has vanished, which matters when `stallTimeout` is off.
  const socket = connect({ host: hostOf(url), port: portOf(url), keepAlive: true, keepAliveInitialDelay: 60_000 });
  await whenReady(socket, 'connect', signal);
  return url.protocol === 'https:' ? startTls(socket, url, signal) : socket;
}

function startTls(socket: Socket, url: URL, signal: AbortSignal): Promise<Socket> {
  const host = hostOf(url);
  // The certificate is checked against `host`. The server name (SNI) must not be an IP address (RFC 6066).
  const servername = isIP(host) ? undefined : host.replace(/\.$/, '');
  const secure = process
    .getBuiltinModule('node:tls')
    .connect({ socket, host, servername, ALPNProtocols: ['http/1.1'] });
  return whenReady(secure, 'secureConnect', signal);
}

async function whenReady(socket: Socket, event: string, signal: AbortSignal): Promise<Socket> {
  socket.on('error', ignore);
  whenAborted(signal, () => socket.destroy());
  await once(socket, event, { signal });
  return socket;
}

/** Asks the proxy at the other end of `socket` to pass bytes to and from the host of `url` (RFC 9110, section 9.3.6). */
function openTunnel(socket: Socket, url: URL, proxy: URL): Promise<Socket> {
  const host = `${url.hostname}:${portOf(url)}`;
  const headers = { host, ...USUAL_HEADERS, ...loginFor(proxy) };
  return new Promise((resolve, reject) => {
    const request = requestOn(socket, { method: 'CONNECT', path: host, headers }, reject);
    request.on('connect', (message) => {
      const response = toResponse(message);
      if (response.status >= 200 && response.status < 300) resolve(socket);
      else reject(refusalOf(response, 'the proxy'));
    });
    request.end();
  });
}

function loginFor(proxy: URL): Record<string, string> {
  const login = basicLogin(proxy);
  return login ? { 'proxy-authorization': login } : {};
}

function requestOn(socket: Socket, options: RequestOptions, onFailure: (error: Error) => void): ClientRequest {
  // Loaded here, since a bundler would move an import to the start of the program.
  const { request } = process.getBuiltinModule('node:http');
  return request({ ...options, createConnection: () => socket, maxHeaderSize: MOST_HEADER_BYTES })
    .on('error', onFailure)
    .on('close', () => onFailure(new Error('the connection was closed without an answer')));
}

function toResponse(message: IncomingMessage, body?: BoundedQueue<Buffer>): FetchedResponse {
  const get = (name: string): string | null => message.headers[name]?.toString() ?? null;
  const headers = { get, getSetCookie: () => message.headers['set-cookie'] ?? [] };
  return { status: message.statusCode ?? 0, statusText: message.statusMessage ?? '', headers, body };
}

/** A stream drops what it holds when it fails. The queue keeps that, so a resumed download need not fetch it again. */
function queueOf(message: IncomingMessage, request: ClientRequest): BoundedQueue<Buffer> {
  const queue = new BoundedQueue<Buffer>(READ_AHEAD_BYTES);
  message.on('data', (chunk: Buffer) => {
    queue.push(chunk, chunk.length);
    if (!queue.isFull) return;
    message.pause();
    void queue.room().then(() => message.resume());
  });
  message.on('end', () => queue.end());
  message.on('error', (error) => queue.fail(error));
  // A body with no stated length ends with the connection. After a reset Node ends it normally, so fail it here.
  request.on('error', (error) => message.complete || queue.fail(error));
  return queue;
}
