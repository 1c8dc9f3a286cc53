// Debian and RPM packages, and what holds for them and their containers alike.
import fs from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { extract, openArchive, TempUnzip } from 'tempscope';
import { describe, expect, test, vi } from 'vitest';
import { noise, rawTar } from '../../support/build-archive.js';
import { PACKAGE_FORMATS, rawCpio, rawDeb, rawRpm } from '../../support/build-package.js';
import { needs } from '../../support/needs.js';
import { coded, inWork, openFiles, plant, posixTest } from '../../support/sandbox.js';
import { answer, serveInTurn } from '../../support/server.js';
import { compressed, tool } from '../../support/tools.js';
import { listed, refusal, unpack, unpackSync } from '../../support/unpack.js';

const inPieces = (bytes, size) =>
  Readable.from(
    Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) => bytes.subarray(at * size, (at + 1) * size)),
  );

describe.each(Object.entries(PACKAGE_FORMATS))('%s', (_, build) => {
  const tree = { odd: 'odd', empty: '', large: noise(600_000).toString('hex'), last: 'last' };
  const bytes = build(Object.entries(tree).map(([name, data]) => ({ name, data })));

  test('is extracted and read from every kind of source', async () => {
    const path = join(plant('', { package: bytes }), 'package');
    const { url } = await serveInTurn(answer.file(bytes));
    const sources = () => [path, bytes, new Blob([bytes]), inPieces(bytes, 4099), url];
    for (const source of sources()) expect((await unpack(source)).tree).toEqual(tree);
    for (const source of sources()) {
      await using archive = await openArchive(source);
      expect(archive.entries.at(-1)).toEqual({
        name: 'last',
        type: 'file',
        size: 4,
        mode: 0o644,
        mtime: new Date(1e12),
      });
      for (const name of Object.keys(tree).reverse()) expect(await archive.read(name, 'utf8')).toBe(tree[name]);
    }
    expect(unpackSync(path)).toEqual(tree);
    expect(openFiles()).toEqual([]);
  });

  test('is extracted as it arrives, and an abort ends the wait', async () => {
    const stream = new PassThrough();
    const controller = new AbortController();
    const onProgress = vi.fn();
    const failure = refusal(stream, { onProgress, signal: controller.signal });
    stream.write(bytes.subarray(0, -2000));
    await vi.waitFor(() => expect(onProgress).toHaveBeenCalled(), 10_000);
    controller.abort();
    expect([(await failure).name, stream.destroyed]).toEqual(['AbortError', true]);
  });

  test('obeys the limits and the policy', async () => {
    for (const limits of [{ maxEntries: 3 }, { maxBytes: 1_200_006 }])
      expect(await refusal(bytes, { limits })).toEqual(coded('ERR_ARCHIVE_LIMIT', Object.keys(limits)[0]));
    expect((await unpack(bytes, { limits: { maxEntries: 4, maxBytes: 1_200_007 } })).tree).toEqual(tree);
    expect((await unpack(inPieces(bytes, 99_999), { filter: ({ name }) => name === 'last' })).tree).toEqual({
      last: 'last',
    });
    expect(await refusal(build([{ name: '../out' }]))).toEqual(coded('ERR_ARCHIVE_UNSAFE'));
  });

  test('is refused when it is cut in a header, in a file or just before its end', async () => {
    for (const end of [30, 100, 300_000, bytes.length - 2])
      for (const source of [bytes.subarray(0, end), inPieces(bytes.subarray(0, end), 99_999)])
        expect(await refusal(source), `at ${end}`).toEqual(coded('ERR_ARCHIVE_CORRUPT'));
  });
});

test.each(['ar', 'newc cpio'])('%s: too many entries are refused before most are written', async (format) => {
  const bytes = PACKAGE_FORMATS[format](Array.from({ length: 30_000 }, (_, index) => ({ name: `${index}` })));
  const filter = vi.fn(() => false);
  expect(await refusal(bytes, { filter, limits: { maxEntries: 29_999 } })).toEqual(coded('ERR_ARCHIVE_LIMIT'));
  expect(filter.mock.calls.length).toBeLessThan(21_000);
});

const FILES = [{ name: './usr/bin/tool', data: 'tool' }];

test.each(['gzip', 'xz', 'xz --format=lzma', 'bzip2', 'zstd', 'lzip', 'compress -f'])(
  'a payload in %s',
  async (command) => {
    const deb = rawDeb(compressed(command, rawTar(FILES)), {
      name: 'data.tar.any',
      after: [{ name: '_gpgorigin', data: 's' }],
    });
    const cpio = compressed(command, rawCpio(FILES));
    for (const bytes of [deb, rawRpm(cpio), cpio]) {
      expect((await unpack(inPieces(bytes, 100))).tree).toEqual({ 'usr/bin/tool': 'tool' });
      expect(await refusal(bytes.subarray(0, -9))).toEqual(coded('ERR_ARCHIVE_CORRUPT'));
    }
    await using archive = await openArchive(inPieces(deb, 100));
    expect(await archive.read('usr/bin/tool', 'utf8')).toBe('tool');
  },
);

test('a package inside a compression is read, unless its name says that it is one compressed file', async () => {
  for (const bytes of [rawDeb(rawTar(FILES)), rawRpm(rawCpio(FILES)), rawCpio(FILES)]) {
    expect((await unpack(gzipSync(bytes))).tree).toEqual({ 'usr/bin/tool': 'tool' });
    plant('', { 'x.cpio.gz': gzipSync(bytes) });
    expect(await listed(inWork('x.cpio.gz'))).toMatchObject([{ name: 'x.cpio', size: bytes.length }]);
  }
});

test.each([
  ['ERR_ARCHIVE_UNSUPPORTED', /Debian package.*LZ4/, rawDeb(Buffer.from('\x04\x22\x4d\x18 data'))],
  ['ERR_ARCHIVE_UNSUPPORTED', /RPM package.*LZ4/, rawRpm('\x04\x22\x4d\x18 data')],
  ['ERR_ARCHIVE_UNSUPPORTED', /version "3.0"/, rawDeb(rawTar(FILES), { version: '3.0\n' })],
  ['ERR_ARCHIVE_UNSUPPORTED', /RPM 6.*rpm2archive/, rawRpm(gzipSync('07070X00000000\0\0'))],
  ['ERR_ARCHIVE_UNSUPPORTED', /delta RPM/, rawRpm(gzipSync('DLT3 and more'))],
  ['ERR_ARCHIVE_CORRUPT', /no data\.tar/, rawDeb('', { name: 'other' })],
  ['ERR_ARCHIVE_CORRUPT', /two data\.tar/, rawDeb(rawTar(FILES), { after: [{ name: 'data.tar.gz' }] })],
  ['ERR_ARCHIVE_CORRUPT', /header/, rawRpm('text '.repeat(99))],
])('%s: %s', async (code, message, bytes) => {
  expect(await refusal(bytes)).toEqual(coded(code, message));
});

test('what a deb has beside its data counts against maxBytes', async () => {
  const bytes = rawDeb(rawTar(FILES), { after: [{ name: '_extra', size: 9e9 }] });
  expect(await refusal(bytes, { limits: { maxBytes: 1e6 } })).toEqual(coded('ERR_ARCHIVE_LIMIT', /maxBytes/));
});

test('a link to an absolute path, as packages have, needs the symlinks option', async () => {
  needs('links');
  const bytes = rawDeb(rawTar([...FILES, { name: './link', flag: '2', target: '/usr/bin/tool' }]));
  expect(await refusal(bytes)).toEqual(coded('ERR_ARCHIVE_UNSAFE', /skip-outside/));
  expect((await unpack(bytes, { symlinks: 'skip-outside' })).tree).toEqual({ 'usr/bin/tool': 'tool' });
});

test('whole files that merely have numbers are read alone', async () => {
  for (const build of Object.values(PACKAGE_FORMATS)) {
    plant('', { 'backup.001': build([{ name: 'old' }]), 'backup.002': build([{ name: 'new' }]) });
    expect((await unpack(inWork('backup.002'))).tree).toEqual({ new: '' });
  }
});

describe('the same as the native tool', () => {
  /** Contents, modes, the times of files, and which names share an inode. */
  function stateOf(folder) {
    const firstNames = new Map();
    return fs
      .readdirSync(folder, { recursive: true })
      .sort()
      .map((name) => {
        const path = join(folder, name);
        const stats = fs.lstatSync(path);
        if (stats.isSymbolicLink()) return [name, fs.readlinkSync(path)];
        if (!firstNames.has(stats.ino)) firstNames.set(stats.ino, name);
        const file = stats.isFile() && [fs.readFileSync(path, 'latin1'), stats.mtimeMs, firstNames.get(stats.ino)];
        return [name, stats.mode, file];
      });
  }

  function plantPackage() {
    const files = {
      'opt/tool': '#!',
      'opt/empty': '',
      'opt/é/secret': 'odd',
      [`opt/${'long'.repeat(40)}`]: noise(70_000),
    };
    const root = plant('root', files);
    fs.chmodSync(join(root, 'opt/tool'), 0o755);
    fs.chmodSync(join(root, 'opt/é/secret'), 0o600);
    for (const name of Object.keys(files)) fs.utimesSync(join(root, name), 1e9, 1e9);
    for (const [name, original] of Object.entries({ alias: 'tool', 'é/third': 'tool', void: 'empty' }))
      fs.linkSync(join(root, 'opt', original), join(root, 'opt', name));
    fs.symlinkSync('../tool', join(root, 'opt/é/link'));
    return root;
  }

  async function expectSameAs(script, file) {
    const native = plant('native', {});
    tool(['sh', '-c', script, 'sh', inWork(file)], { cwd: native });
    expect(stateOf(native).length).toBeGreaterThan(2);
    await extract(inWork(file), inWork('ours'));
    expect(stateOf(inWork('ours'))).toEqual(stateOf(native));
    await using streamed = await TempUnzip.create(inPieces(fs.readFileSync(inWork(file)), 333));
    expect(stateOf(streamed.path)).toEqual(stateOf(native));
  }

  posixTest.for(['none', 'gzip', 'xz', 'zstd'])('dpkg-deb -x, with %s', async (compression) => {
    plantPackage();
    plant('root', { 'DEBIAN/control': 'Package: a\nVersion: 1\nArchitecture: all\nMaintainer: -\nDescription: a\n' });
    tool(['dpkg-deb', `-Z${compression}`, '--build', 'root', 'a.deb']);
    await expectSameAs('dpkg-deb -x "$1" .', 'a.deb');
  });

  posixTest.for(['w.ufdio', 'w9.gzdio', 'w9.bzdio', 'w2.xzdio', 'w2.lzdio', 'w3.zstdio'])(
    'rpm2cpio, with %s',
    async (payload) => {
      needs('rpm2cpio', 'cpio');
      const install = `cp -a ${plantPackage()}/opt %{buildroot}`;
      const tags = 'Name: a\nVersion: 1\nRelease: 1\nSummary: a\nLicense: MIT\nBuildArch: noarch\nAutoReqProv: no';
      plant('', { 'a.spec': `${tags}\n%description\n%install\n${install}\n%files\n/opt\n` });
      const macros = {
        _topdir: inWork('rpm'),
        _tmppath: inWork('rpm'),
        _dbpath: inWork('rpm'),
        _binary_payload: payload,
        __os_install_post: '%{nil}',
      };
      tool(['rpmbuild', '-bb', ...Object.entries(macros).map((each) => `--define=${each.join(' ')}`), 'a.spec']);
      await expectSameAs('rpm2cpio "$1" | cpio -idm', 'rpm/RPMS/noarch/a-1-1.noarch.rpm');
    },
  );

  posixTest.for([
    ...['newc', 'crc', 'odc', 'bin'].map((variant) => `find opt | cpio -o -H ${variant}`),
    ...['newc', 'odc', 'bin'].map((variant) => `bsdtar -c --format=${variant} -f - opt`),
  ])('cpio -id, after %s', async (script) => {
    needs('cpio', 'bsdtar');
    plant('', { 'a.cpio': tool(['sh', '-c', script], { cwd: plantPackage() }) });
    await expectSameAs('cpio -idm <"$1"', 'a.cpio');
  });

  posixTest.for(['ar rcU ../../a.a', 'bsdtar -c --format=arbsd -f ../../a.a'])('ar x, after %s', async (command) => {
    needs('ar', 'bsdtar');
    const cwd = join(plantPackage(), 'opt');
    fs.renameSync(join(cwd, 'alias'), join(cwd, 'with a space'));
    tool([...command.split(' '), 'with a space', 'empty', 'long'.repeat(40)], { cwd });
    await expectSameAs('ar xo "$1"', 'a.a');
  });
});
