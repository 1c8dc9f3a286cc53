// What we write has to open in the tools that people will open it with.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { extract, pack } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { needs, skipIf } from '../support/needs.js';
import { box, inWork, isLinux, modeOf, plant, posixTest, text, treeOf } from '../support/sandbox.js';

const BLOCK = 512 * 1024;
const TIME = new Date('2021-03-04T05:06:08Z');
const textOfLength = (length) => noise(length).toString('hex').slice(0, length);

/** Names on either side of each limit of a tar header, and sizes on either side of each kind of block. */
const FILES = {
  'docs/日本語 é 🙂.txt': 'text',
  'a b/-dash': 'spaces',
  ['n'.repeat(100)]: 'fills the name field',
  ['n'.repeat(101)]: 'one more',
  [`${'p'.repeat(155)}/${'n'.repeat(100)}`]: 'fills both fields',
  [`${'p'.repeat(156)}/n`]: 'a prefix that is one too long',
  [`${'s'.repeat(99)}/${'n'.repeat(120)}`]: 'its first 100 bytes end in a slash',
  ['語'.repeat(60)]: 'its first 100 bytes end inside a character',
  [`${'deep-folder/'.repeat(30)}file`]: 'deep',
  ...Object.fromEntries(
    [0, 511, 512, 513, BLOCK - 1, BLOCK, BLOCK + 1, 2 * BLOCK].map((size) => [`sizes/${size}`, textOfLength(size)]),
  ),
  run: '#!/bin/sh',
  'private/key': 'secret',
};
const LINKS = { short: 'run', long: 'n'.repeat(101), accents: 'docs/日本語 é 🙂.txt', folder: 'docs', dead: 'nothing' };
const MODES = { run: 0o755, private: 0o700, 'private/key': 0o600, 'sizes/0': 0o444 };

function plantSource() {
  const source = plant('source', FILES);
  fs.mkdirSync(join(source, 'empty', 'inside'), { recursive: true });
  for (const [name, target] of Object.entries(LINKS)) fs.symlinkSync(target, join(source, name));
  for (const [name, mode] of Object.entries(MODES)) fs.chmodSync(join(source, name), mode);
  fs.utimesSync(join(source, 'run'), TIME, TIME);
  return source;
}

function run(command, cwd, env = {}) {
  const options = { cwd, env: { ...process.env, LC_ALL: 'C.UTF-8', ...env }, encoding: 'utf8', stdio: 'pipe' };
  return execFileSync('sh', ['-c', `${command} 2>&1`], options);
}

/** Python's own `extractall` for a zip ignores modes, links and times, so this applies what it has read. */
const PYTHON_UNZIP = `
import os, stat, sys, time, zipfile
archive = zipfile.ZipFile(sys.argv[1])
for entry in archive.infolist():
    mode = entry.external_attr >> 16
    if stat.S_ISLNK(mode):
        os.symlink(archive.read(entry), entry.filename)
        continue
    os.chmod(archive.extract(entry), stat.S_IMODE(mode))
    os.utime(entry.filename, (time.mktime(entry.date_time + (0, 0, -1)),) * 2)`;
const PYTHON_UNTAR = 'import sys, tarfile; tarfile.open(sys.argv[1]).extractall()';

const READERS = [
  ['zip', 'unzip', 'unzip -q ../made'],
  ['zip', 'bsdtar', 'bsdtar -xpf ../made'],
  ['zip', '7z', '7z x -snld -bso0 -bsp0 ../made'],
  ['zip', 'python3', `python3 -c '${PYTHON_UNZIP}' ../made`],
  ['tar', 'tar', 'tar -xpf ../made'],
  ['tar', 'bsdtar', 'bsdtar -xpf ../made'],
  ['tar', '7z', '7z x -snld -bso0 -bsp0 ../made'],
  ['tar', 'python3', `python3 -W ignore -c '${PYTHON_UNTAR}' ../made`],
  ['tgz', 'tar', 'tar -xzpf ../made'],
  ['tgz', 'bsdtar', 'bsdtar -xpf ../made'],
  ['tgz', '7z', '7z x -so ../made > ../inner.tar && 7z x -snld -bso0 -bsp0 ../inner.tar'],
  ['tgz', 'python3', `python3 -W ignore -c '${PYTHON_UNTAR}' ../made`],
];

function expectCopyOf(source, out) {
  expect(treeOf(out)).toEqual(treeOf(source));
  expect(Object.keys(MODES).map((name) => modeOf(join(out, name)))).toEqual(Object.values(MODES));
  expect(fs.statSync(join(out, 'run')).mtime).toEqual(TIME);
}

describe('contents, names, modes, times, links and empty folders', () => {
  for (const [format, tool, command] of READERS) {
    test(`of a ${format} come out of ${tool}, without a complaint`, async () => {
      skipIf(!isLinux, "the commands are those of Linux's tools");
      needs(tool);
      const source = plantSource();
      await pack(source, inWork('made'), { format });
      expect(run(command, plant('out', {}))).toBe('');
      expectCopyOf(source, inWork('out'));
    });
  }

  for (const format of ['zip', 'tar', 'tgz']) {
    posixTest(`of a ${format} come out of extract`, async () => {
      const source = plantSource();
      await pack(source, inWork('made'), { format });
      await extract(inWork('made'), inWork('out'));
      expectCopyOf(source, inWork('out'));
    });
  }
});

test('bsdtar reads a zip from a pipe, where it has only the local headers', async () => {
  skipIf(!isLinux, "the commands are those of Linux's tools");
  needs('bsdtar');
  const source = plant('source', FILES);
  for (const level of [0, 6]) {
    await pack(source, inWork('made.zip'), { level, overwrite: true });
    expect(run('cat ../made.zip | bsdtar -xf -', plant(`out-${level}`, {}))).toBe('');
    expect(treeOf(inWork(`out-${level}`))).toEqual(FILES);
  }
});

test.for([
  ['tar', 'tar', 'tar --warning=no-unknown-keyword -xf ../made'],
  ['tar', 'bsdtar', 'bsdtar -xf ../made'],
  ['zip', 'bsdtar', 'bsdtar -xf ../made'],
])('a name that is not UTF-8 keeps its bytes in a %s read by %s', async ([format, tool, command]) => {
  skipIf(!isLinux, 'other systems refuse such names');
  needs(tool);
  const names = ['caf\xe9', `caf\xe9${'x'.repeat(120)}`];
  const inFolder = (folder, name) => Buffer.from(`${inWork(folder)}/${name}`, 'latin1');
  plant('source', {});
  for (const name of names) fs.writeFileSync(inFolder('source', name), name);
  await pack(inWork('source'), inWork('made'), { format });
  run(command, plant('out', {}));
  expect(names.map((name) => text(inFolder('out', name)))).toEqual(names);
});

test('GNU tar reads times before 1970 and after 2242', async () => {
  skipIf(!isLinux, "the commands are those of Linux's tools");
  needs('tar');
  for (const day of ['1960-01-02', '2300-01-02']) {
    await pack({ a: '' }, inWork('made.tar'), { mtime: new Date(day), overwrite: true });
    expect(run('tar --utc -tvf made.tar', box.work)).toContain(`${day} 00:00 a`);
  }
});

posixTest("npm installs a tgz with root: 'package', and accepts its integrity", async () => {
  needs('npm');
  const manifest = JSON.stringify({ name: 'packed', version: '1.0.0', bin: { packed: 'run' } });
  const files = { ...FILES, 'package.json': manifest, run: '#!/bin/sh\necho ran\n' };
  const { integrity } = await pack(plant('source', files), inWork('packed.tgz'), { root: 'package' });
  const dependencies = { packed: 'file:../packed.tgz' };
  const locked = { version: '1.0.0', resolved: dependencies.packed, integrity, bin: { packed: 'run' } };
  const project = plant('project', {
    'package.json': JSON.stringify({ dependencies }),
    'package-lock.json': JSON.stringify({
      lockfileVersion: 3,
      packages: { '': { dependencies }, 'node_modules/packed': locked },
    }),
  });
  const env = { TMPDIR: plant('npm', {}), npm_config_cache: inWork('npm'), npm_config_update_notifier: 'false' };
  run('npm ci --offline --no-audit --no-fund --prefix .', project, env);
  expect(treeOf(join(project, 'node_modules/packed'))).toEqual(files);
  expect(run('node_modules/.bin/packed', project)).toBe('ran\n');
});
