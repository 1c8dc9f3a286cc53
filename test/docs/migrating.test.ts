// Runs the code on both sides of every row of docs/migrating.md, and compares what each side returns and leaves.
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import AdmZip from 'adm-zip';
import * as tar from 'tar';
import * as tempscope from 'tempscope';
import { expect, onTestFinished, test, vi } from 'vitest';
import { needs } from '../support/needs.js';
import { box, clearTemp, exists, inWork, modeOf, plant, ROOT, text } from '../support/sandbox.js';
import { listen } from '../support/server.js';

const PROJECT = { 'package.json': '{"name":"a"}', 'src/a.txt': 'a' };
const AsyncFunction = (async () => {}).constructor;

const sections = text(join(ROOT, 'docs/migrating.md'))
  .split(/^## /m)
  .slice(1)
  .map((section) => [
    /`(.*?)`/.exec(section)[1],
    section
      .split('\n')
      .filter((line) => line.startsWith('|'))
      .slice(2)
      .map((row) => /^\| `(.*?)` \| `(.*?)` \|/.exec(row).slice(1)),
  ]);

/** What the page says in a sentence, in place of a row. */
const ROWS_IN_PROSE = {
  tmp: [
    ['tmp.fileSync({ mode: 0o640 })', 'TempFile.createSync({ mode: 0o640 })'],
    ["tmp.fileSync({ tmpdir: 'cache' })", "TempFile.createSync({ parent: 'cache' })"],
    ['file()', 'TempFile.create()'],
    ['dir()', 'TempDir.create()'],
    ['withDir(({ path }) => use(path), { unsafeCleanup: true })', 'withTempDir(({ path }) => use(path))'],
    ["tmp.tmpNameSync({ postfix: '.txt' })", "TempDir.createSync().resolve('a.txt')"],
    ["tmp.dirSync({ name: 'report' })", "TempDir.createSync({ files: { report: {} } }).resolve('report')"],
  ],
  tempy: [["temporaryDirectory({ rootDirectory: resolve('cache') })", "TempDir.createSync({ parent: 'cache' })"]],
  'fs-fixture': [
    ...[
      "fixture.exists('src')",
      "fixture.readJson('package.json')",
      "fixture.writeJson('b.json', { a: 1 })",
      "fixture.mkdir('a/b')",
      "fixture.mv('src', 'lib')",
      "fixture.rm('src')",
    ].map((call) => [call, call]),
    ["fixture.cp('project', 'copy', { recursive: true })", "fixture.cp('project', 'copy')"],
  ],
  decompress: [
    [
      "decompress('project.zip', 'out', { filter: (file) => file.path.endsWith('.txt') })",
      "extract('project.zip', 'out', { filter: (entry) => entry.name.endsWith('.txt') })",
    ],
  ],
  tar: [
    [
      "tar.c({ file: 'out.tgz', gzip: true, cwd: 'project', prefix: 'app' }, ['src', 'package.json'])",
      "pack('project', 'out.tgz', { root: 'app' })",
    ],
  ],
  archiver: [
    ["zip.directory('project', false)", "pack('project', 'out.zip')"],
    ["zip.symlink('link', 'a.txt')", "pack({ link: symlink('a.txt') }, 'out.zip')"],
  ],
  '@actions/tool-cache': [
    ["tc.downloadTool(url, 'tool.tgz')", "(await TempFile.download(new URL(url))).persist('tool.tgz')"],
    ["tc.extractZip(resolve('project.zip'), 'out')", "extract('project.zip', 'out')"],
  ],
};

/**
 * The names that each side's code may use. Of these, `temp` and `fixture` are examined afterwards. With `returns`,
 * so are the results. Peers are imported late, since some read the temp root as they load.
 */
const PEERS = {
  tmp: {
    returns: /^(tmp\.|with|file|dir)|\.name/,
    async theirs() {
      const tmp = await import('tmp');
      const { file, dir, withFile, withDir } = (await import('tmp-promise')).default;
      return { tmp, file, dir, withFile, withDir, temp: tmp.fileSync() };
    },
    ours: () => ({ temp: tempscope.TempFile.createSync() }),
  },
  tempy: { returns: /./, theirs: () => import('tempy') },
  'fs-fixture': {
    returns: /create|getPath|exists|read/,
    needs: ['links'],
    async theirs() {
      const { createFixture } = await import('fs-fixture');
      return { createFixture, fixture: await createFixture(PROJECT) };
    },
    ours: () => ({ fixture: tempscope.TempDir.createSync({ files: PROJECT }) }),
  },
  'extract-zip': { theirs: async () => ({ extract: (await import('extract-zip')).default }) },
  'adm-zip': {
    returns: /getEntries|readAsText|toBuffer/,
    theirs: () => ({ AdmZip, zip: new AdmZip('project.zip') }),
    ours: async () => ({ archive: await tempscope.openArchive('project.zip') }),
  },
  decompress: { theirs: async () => ({ decompress: (await import('decompress')).default }) },
  tar: { returns: /^tar.c\(\{ gzip/, needs: ['links'], theirs: () => ({ tar }) },
  archiver: {
    async theirs() {
      const zip = new (await import('archiver')).ZipArchive();
      const closed = once(zip.pipe(fs.createWriteStream('out.zip')), 'close');
      return { zip, finish: () => Promise.all([zip.finalize(), closed]) };
    },
  },
  '@actions/tool-cache': {
    returns: /^tc.downloadTool\(url\)|cacheDir|cacheFile/,
    needs: ['tar', 'unzip'],
    async theirs() {
      vi.stubEnv('RUNNER_TEMP', box.temp).stubEnv('RUNNER_TOOL_CACHE', inWork('tool-cache'));
      // It logs each step.
      const { mockRestore } = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
      onTestFinished(() => void vi.unstubAllEnvs());
      return { tc: await import('@actions/tool-cache'), finish: mockRestore };
    },
  },
};

/** Archives are read with the peers, and compared by their files, links and executable bits. */
function contentOf(bytes) {
  const files = {};
  if (bytes.subarray(0, 2).toString() === 'PK') {
    for (const entry of new AdmZip(bytes).getEntries().filter(({ isDirectory }) => !isDirectory)) {
      const mode = entry.attr >>> 16;
      files[entry.entryName] =
        (mode & 0o170000) === 0o120000 ? `-> ${entry.getData()}` : [`${entry.getData()}`, mode & 0o100];
    }
  } else if (bytes[0] === 0x1f) {
    const onReadEntry = (entry) => {
      const name = entry.path.replace(/^\.\//, '');
      if (entry.type !== 'Directory') files[name] = [entry.type, entry.size, entry.mode & 0o100];
    };
    tar.t({ sync: true, onReadEntry }).end(bytes);
  } else return bytes.toString().trimEnd();
  return files;
}

function stateOf(path) {
  if (!exists(path)) return 'missing';
  const stats = fs.lstatSync(path);
  if (stats.isSymbolicLink()) return `-> ${fs.readlinkSync(path)}`;
  if (stats.isFile()) return contentOf(fs.readFileSync(path));
  // The record folder in a `parent` holds one.
  if (stats.isSocket()) return 'socket';
  return Object.fromEntries(fs.readdirSync(path).map((name) => [name, stateOf(join(path, name))]));
}

/** A path stands for what is there, where that is, and the parts of its name that are not random. */
async function describeResult(result, code) {
  if (typeof result?.pipe === 'function') return contentOf(await buffer(result));
  if (Buffer.isBuffer(result)) return contentOf(result);
  const path = result?.path ?? (result?.removeCallback ? result.name : result);
  if (typeof path !== 'string' || !path.includes(basename(box.base))) return result;
  return {
    state: stateOf(path),
    name: basename(path).match(/^report|\.txt$/g),
    place: [resolve('cache'), join(box.temp, 'app')].indexOf(dirname(resolve(path))),
    mode: code.includes('mode') && modeOf(path),
  };
}

async function observe(code, makeNames, shared, returns) {
  process.chdir(box.work);
  fs.rmSync('side', { recursive: true, force: true });
  process.chdir(plant('side', { 'project.zip': shared.zip, 'project.tgz': shared.tgz }));
  for (const folder of ['side/project', 'side/linked']) plant(folder, PROJECT);
  if (code.includes("'linked'")) fs.symlinkSync('package.json', 'linked/link');
  for (const folder of ['cache', join(box.temp, 'app')]) fs.mkdirSync(folder);

  const calls = [];
  const usedPaths = [];
  const use = (path) => {
    const isFolder = exists(path) && fs.statSync(path).isDirectory();
    fs.appendFileSync(isFolder ? join(path, 'inner') : path, 'used');
    usedPaths.push(path);
    return stateOf(path);
  };
  const { existsSync, writeSync, openAsBlob } = fs;
  const names = {
    join,
    resolve,
    tmpdir,
    existsSync,
    writeSync,
    openAsBlob,
    use,
    log: (name) => calls.push(name),
    url: shared.url,
    jqUrl: new URL('/jq', shared.url).href,
    ...(await makeNames()),
  };
  const body = code.replace(/^(.*; )?/, '$1return ');
  const value = await new AsyncFunction('names', `with (names) { ${body} }`)(names);
  await names.finish?.();

  const result = returns ? await describeResult(value, code) : undefined;
  const subject = names.temp ?? names.fixture;
  const { cache, ...folder } = stateOf('.');
  const observed = {
    result,
    calls,
    used: usedPaths.map(stateOf),
    subject: subject && stateOf(subject.path ?? subject.name),
    // What a call makes in `cache` and returns has a name of its own choice.
    folder: returns ? folder : { cache, ...folder },
  };
  // `tmp` holds a descriptor until then, and never answers a second call.
  for (const theirs of [value, names.temp])
    if (theirs?.fd && exists(theirs.path ?? theirs.name)) await (theirs.removeCallback ?? theirs.cleanup)();
  await names.archive?.dispose();
  await tempscope.disposeAll();
  clearTemp();
  return observed;
}

test.each(sections)('every row for %s does the same on both sides', async (name, rows) => {
  const { theirs, ours, returns, needs: needed = [] } = PEERS[name];
  needs(...needed);
  const zip = new AdmZip();
  for (const [path, content] of Object.entries(PROJECT)) zip.addFile(path, content);
  plant('project', PROJECT);
  const tgz = await buffer(tar.c({ gzip: true, cwd: box.work }, ['project']));
  const url = await listen((request, response) => response.end(request.url === '/jq' ? 'program' : tgz));
  const shared = { zip: zip.toBuffer(), tgz, url };
  const ourNames = async () => ({ ...tempscope, ...(await ours?.()) });
  const idle = await observe('undefined', ourNames, shared, false);

  expect(rows.length).toBeGreaterThan(1);
  for (const [before, now] of [...rows, ...(ROWS_IN_PROSE[name] ?? [])]) {
    const hasResult = returns?.test(before);
    const expected = await observe(before, theirs, shared, hasResult);
    expect.soft(await observe(now, ourNames, shared, hasResult), now).toEqual(expected);
    expect(hasResult ? expected.result : expected, `${before} does something`).not.toEqual(
      hasResult ? undefined : idle,
    );
  }
});
