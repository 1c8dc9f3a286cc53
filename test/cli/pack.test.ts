import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { cli } from '../support/cli.js';
import { needs } from '../support/needs.js';
import { inWork, plant, posixTest } from '../support/sandbox.js';
import { unpack } from '../support/unpack.js';

const FILES = { 'a.js': 'a', 'lib/deep/b.js': 'b', 'lib/b.map': 'm', 'docs/c.md': 'c', '.git/hook.js': 'g' };
const treeIn = async (archive) => (await unpack(inWork(archive))).tree;

test.each([
  ['out.zip', [], 0, 'PK'],
  ['out.tgz', [], 0, '\x1f\x8b'],
  ['out.tar', [], 257, 'ustar'],
  ['out.jar', [], 0, 'PK'],
  ['out.odt', ['--format', 'zip'], 0, 'PK'],
])('writes %s, and --json describes it', async (name, flags, offset, magic) => {
  plant('in', FILES);
  const { stdout } = await cli(['pack', 'in', name, '--json', ...flags]);
  const bytes = fs.readFileSync(inWork(name));
  const integrity = `sha256-${createHash('sha256').update(bytes).digest('base64')}`;
  expect(JSON.parse(stdout)).toEqual({ path: inWork(name), size: bytes.length, integrity });
  expect(bytes.toString('latin1', offset, offset + magic.length)).toBe(magic);
  expect(await treeIn(name)).toEqual(FILES);
});

test('--include finds files at any depth, and stores no folder that holds none of them', async () => {
  plant('in', FILES);
  const patterns = ['--include', '*.js', '--include', '*.css', '--exclude', '.git'];
  expect(await cli(['pack', 'in', 'out.tgz', '--root', 'package', ...patterns])).toMatchObject({
    code: 0,
    stdout: '',
    stderr: 'tempscope: warning: --include "*.css" matched nothing.\n',
  });
  expect(await treeIn('out.tgz')).toEqual({ 'package/a.js': 'a', 'package/lib/deep/b.js': 'b' });
});

test('--include looks through a link that is followed', async () => {
  needs('links');
  plant('.', { 'in/a.md': 'a', 'shared/b.js': 'b', 'shared/c.md': 'c' });
  fs.mkdirSync(inWork('in/lib'));
  fs.symlinkSync(inWork('shared'), inWork('in/lib/linked'), 'dir');
  await cli(['pack', 'in', 'out.zip', '--symlinks', 'follow', '--include', '*.js']);
  expect(await treeIn('out.zip')).toEqual({ 'lib/linked/b.js': 'b' });
});

test('replaces a file only with --overwrite, and never holds itself', async () => {
  plant('.', { a: 'x'.repeat(9000), 'out.zip': 'old' });
  expect(await cli(['pack', '.', 'out.zip'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--overwrite'),
  });
  expect(fs.readFileSync(inWork('out.zip'), 'utf8')).toBe('old');
  await cli(['pack', '.', 'out.zip', '--overwrite', '--level', '0']);
  expect(Object.keys(await treeIn('out.zip'))).toEqual(['a']);
  expect(fs.statSync(inWork('out.zip')).size).toBeGreaterThan(9000);
});

test.each(['zip', 'tgz'])('SOURCE_DATE_EPOCH gives a %s the same bytes every time', async (ending) => {
  plant('in', FILES);
  const env = { SOURCE_DATE_EPOCH: '1600000000' };
  await cli(['pack', 'in', `1.${ending}`], { env: { ...env, TZ: 'Asia/Tokyo' } });
  fs.utimesSync(inWork('in/a.js'), 5, 5);
  await cli(['pack', 'in', `2.${ending}`], { env: { ...env, TZ: 'UTC' } });
  expect(fs.readFileSync(inWork(`1.${ending}`))).toEqual(fs.readFileSync(inWork(`2.${ending}`)));
  const entries = JSON.parse((await cli(['list', `1.${ending}`, '--json'])).stdout);
  expect(new Set(entries.map(({ mtime }) => mtime))).toEqual(new Set(['2020-09-13T12:26:40.000Z']));
});

posixTest('--usual-modes keeps only whether a file is a program', async () => {
  plant('in', { 'bin/run': '', data: '' });
  for (const [name, mode] of Object.entries({ bin: 0o700, 'bin/run': 0o700, data: 0o666 })) {
    fs.chmodSync(inWork('in', name), mode);
  }
  await cli(['pack', 'in', 'out.tgz', '--usual-modes']);
  const entries = JSON.parse((await cli(['list', 'out.tgz', '--json'])).stdout);
  expect(entries.map(({ mode }) => mode)).toEqual([0o755, 0o755, 0o644]);
});

test('a link that leads outside gets a warning that names the flag, unless --symlinks keep is given', async () => {
  needs('links');
  fs.symlinkSync('../elsewhere', `${plant('in', {})}/link`);
  expect((await cli(['pack', 'in', '1.zip'])).stderr).toMatch(/LINK_LEADS_OUTSIDE.*--symlinks follow.*--symlinks keep/);
  expect(await cli(['pack', 'in', '2.zip', '--symlinks', 'keep'])).toMatchObject({ code: 0, stderr: '' });
});

test.each([
  [['in', 'out.rar'], {}, /unless --format is set/],
  [['in', '-'], {}, /standard output/],
  [['in', 'out.zip', '--level', '10'], {}, /--level must be/],
  [['in', 'out.zip', '--root', '../up'], {}, /root/],
  [['in', 'out.zip'], { SOURCE_DATE_EPOCH: 'yesterday' }, /SOURCE_DATE_EPOCH must be/],
  [['missing', 'out.zip'], {}, /missing/],
])('%j %j fails and writes nothing', async (args, env, message) => {
  plant('in', FILES);
  const { code, stderr } = await cli(['pack', ...args], { env });
  expect([code > 0, stderr, fs.readdirSync(inWork())]).toEqual([true, expect.stringMatching(message), ['in']]);
});
