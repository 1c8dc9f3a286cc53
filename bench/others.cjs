// Costs that have no peer to compare with. Each returns its own figures.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const { tmpdir } = require('node:os');
const { setTimeout: sleep } = require('node:timers/promises');
const { sweep, TempFile } = require('../dist/index.js');

async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

async function download(megabytes) {
  const { sendFile } = require('../dist/http/index.js');
  const file = await TempFile.create();
  fs.truncateSync(file.path, megabytes * 1e6);
  const server = http.createServer((request, response) => sendFile(request, response, file)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  let received = 0;
  const ms = await timed(async () => {
    const [response] = await once(
      http.get({ host: '127.0.0.1', port: server.address().port, agent: false }),
      'response',
    );
    // It waits first, as a stalled client does, and then takes one chunk a millisecond.
    await sleep(1000);
    for await (const chunk of response) received += await sleep(1, chunk.length);
  });
  server.close();
  if (received !== megabytes * 1e6) throw new Error('The download is incomplete.');
  return ms;
}

async function startOwner(env) {
  const code = `require(process.argv[1]).TempDir.createSync({ files: { a: 'a' } }); console.log(); setInterval(Date, 1000)`;
  const owner = spawn(process.execPath, ['-e', code, require.resolve('../dist/index.js')], {
    env: { ...process.env, ...env },
  });
  await once(owner.stdout, 'data');
  return owner;
}

async function sweepAmongMany() {
  const foreign = Array.from({ length: 100_000 }, (_, index) => `${tmpdir()}/foreign-${index}`);
  for (const path of foreign) fs.writeFileSync(path, '');
  const owner = await startOwner();
  owner.kill('SIGKILL');
  await once(owner, 'exit');
  const ms = await timed(sweep);
  for (const path of foreign) fs.unlinkSync(path);
  return ms;
}

async function guardian(peakBytes) {
  const owner = await startOwner({ TEMPSCOPE_GUARDIAN: '1' });
  await sleep(200);
  const isChild = (pid) =>
    /^\d+$/.test(pid) && fs.readFileSync(`/proc/${pid}/status`, 'utf8').includes(`\nPPid:\t${owner.pid}\n`);
  const peak = peakBytes(fs.readdirSync('/proc').findLast(isChild) ?? 'none');
  owner.kill('SIGKILL');
  const ms = await timed(async () => {
    while (fs.readdirSync(tmpdir()).length > 0) await sleep(2);
  });
  return { ms, peak };
}

module.exports = async (name, peakBytes) => {
  if (name === 'guardian') return guardian(peakBytes);
  const ms = await (name === 'sweep' ? sweepAmongMany() : download(Number(name.split(':')[1])));
  return { ms, peak: peakBytes() };
};
