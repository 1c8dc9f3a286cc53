import fs from 'node:fs';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { extraField, pack, rawZip } from '../../support/build-archive.js';
import { runProgram, startProgram } from '../../support/child.js';
import { isWine, needs, skipAllIf, skipIf } from '../../support/needs.js';
import { box, coded, inWork, isLinux, isWindows, modeOf, resourcesIn } from '../../support/sandbox.js';
import { refusal } from '../../support/unpack.js';

const COUNT = 3000;
const extra = extraField(0x5455, pack([1, 1], [4, 1e9]));
const entries = Array.from({ length: COUNT }, (_, index) => ({
  name: `${index >> 7}/${index}`,
  data: `file ${index}`,
  mode: 0o100755,
  method: index % 5 ? 8 : 0,
  extra,
}));

/** Holds this thread back until the other one has had time to start and take its share. */
const DAWDLE = `let opens = 0;
  const { openSync } = fs;
  fs.openSync = (path, ...rest) => { if (/\\d$/.test(path) && ++opens < 400) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3); return openSync(path, ...rest); };`;

describe('with many files', () => {
  skipAllIf(availableParallelism() < 2, 'needs two cores');
  const save = (list = entries) => fs.writeFileSync(inWork('many.zip'), rawZip(list));

  test('a second thread writes some, just as the first would', async () => {
    save();
    const { stdout } = await runProgram(`${DAWDLE} await extract('many.zip', 'out'); say(opens);`);
    expect(Number(stdout)).toBeLessThan(COUNT - 100);
    // Before the files are read, which may set it too.
    expect(entries.filter(({ name }) => fs.statSync(inWork('out', name)).atimeMs < Date.now() - 600_000)).toEqual([]);
    const found = entries
      .map(({ name }) => inWork('out', name))
      .map((path) => [fs.readFileSync(path, 'utf8'), modeOf(path), fs.statSync(path).mtimeMs]);
    expect(found).toEqual(entries.map(({ data }) => [data, isWindows ? 0o666 : 0o755, 1e12]));
  });

  test.each([
    ['throws', 'class { constructor() { throw new Error("no threads"); } }'],
    ['dies', 'class extends threads.Worker { constructor(_, options) { super("throw 1", options); } }'],
  ])('if starting it %s, the first does it all', async (_, replacement) => {
    save();
    const result = await runProgram(
      `const threads = require('node:worker_threads'); threads.Worker = ${replacement}; say((await (await TempUnzip.create('many.zip')).list()).length);`,
    );
    expect(result).toMatchObject({ code: 0, stdout: `${COUNT + 24}\n`, stderr: '' });
  });

  /** Extracts, and says how many threads were started and how many files there are. */
  const COUNT_THREADS = `const threads = require('node:worker_threads');
    let started = 0;
    threads.Worker = class extends threads.Worker { constructor(...args) { super(...args); started++; } };
    const zip = await TempUnzip.create('many.zip');
    say([started, fs.readdirSync(zip.path, { recursive: true }).filter((name) => name.includes(require('node:path').sep)).length]);`;

  test.each([
    [1, 0],
    [3, 2],
    [64, 3],
  ])('on %i cores, %i threads are started', async (cores, expected) => {
    skipIf(isWine, 'so many files take minutes under Wine');
    save([0, 1, 2, 3].flatMap((copy) => entries.map((entry) => ({ ...entry, name: `${copy}-${entry.name}` }))));
    const result = await runProgram(`require('node:os').availableParallelism = () => ${cores}; ${COUNT_THREADS}`);
    expect(result).toMatchObject({ code: 0, stdout: `${expected},${4 * COUNT}\n`, stderr: '' });
  });

  test.for([
    [0.7, 0],
    [4, 1],
  ])('under ulimit -v with %f GB to spare, %i threads are started, and all is extracted', async ([spare, expected]) => {
    skipIf(!isLinux, 'only Linux enforces this limit');
    needs('sh');
    save();
    const idle = await runProgram(`say(/VmSize:\\s+(\\d+)/.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1])`);
    const limit = Math.round(Number(idle.stdout) + spare * 1e6);
    const result = await runProgram(COUNT_THREADS, { via: ['sh', '-c', `ulimit -v ${limit} && exec "$@"`, 'sh'] });
    expect(result).toMatchObject({ code: 0, stdout: `${expected},${COUNT}\n`, stderr: '' });
  });

  test('a thread that cannot see the folder, as under a mock of fs, gets no work', async () => {
    save();
    const { stdout } = await runProgram(`
      const threads = require('node:worker_threads');
      threads.Worker = class extends threads.Worker {
        constructor(program, options) { super(program, { ...options, workerData: { ...options.workerData, root: 'elsewhere' } }); }
      };
      ${DAWDLE} await extract('many.zip', 'out'); say(opens);`);
    expect(Number(stdout)).toBeGreaterThanOrEqual(COUNT);
  });

  test('its system error keeps its code', async () => {
    save();
    const { stdout } = await runProgram(`
      const threads = require('node:worker_threads');
      const { postMessage } = threads.Worker.prototype;
      threads.Worker.prototype.postMessage = function (order) { fs.writeFileSync(order.paths[3], ''); postMessage.call(this, order); };
      ${DAWDLE} await TempUnzip.create('many.zip').catch((error) => say([error instanceof Error, error.code, error.syscall]));`);
    expect([stdout, resourcesIn()]).toEqual(['true,EEXIST,open\n', []]);
  });

  test.each([0, 2, 5, 10])('an exit %i ms after it got work leaves nothing', async (delay) => {
    save();
    const child = startProgram(`
      const threads = require('node:worker_threads');
      const { postMessage } = threads.Worker.prototype;
      threads.Worker.prototype.postMessage = function (order) { postMessage.call(this, order); setTimeout(process.exit, ${delay}, 3); };
      ${DAWDLE} await TempUnzip.create('many.zip'); stay();`);
    expect(await child.ended).toMatchObject({ code: 3, stderr: '' });
    await sleep(20);
    expect(fs.readdirSync(box.temp)).toEqual([]);
  });

  test('damage and aborts are reported as ever', async () => {
    expect(await refusal(rawZip([...entries, { name: 'bad', data: 'x', crc: 1 }]))).toEqual(
      coded('ERR_ARCHIVE_CORRUPT', /"bad"/),
    );
    const controller = new AbortController();
    const onProgress = ({ entries }) => entries > 2500 && controller.abort('enough');
    await expect(TempUnzip.create(rawZip(entries), { signal: controller.signal, onProgress })).rejects.toBe('enough');
  });
});
