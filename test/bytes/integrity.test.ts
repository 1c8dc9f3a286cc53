// The text of a checksum file as `integrity`.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { createZip, extract, extractOnce, extractSync } from 'tempscope';
import { expect, test } from 'vitest';
import { digest, failure, saved } from '../download/support.js';
import { needs, skipIf } from '../support/needs.js';
import { coded, inWork, isWindows, plant, thrownBy, treeOf } from '../support/sandbox.js';
import { answer, serveInTurn } from '../support/server.js';

const ZIP = createZip({ a: '1' });
const [RIGHT, WRONG] = [digest(ZIP), digest('other')];
const certutil = (title, hex) => `${title}\r\n${hex}\r\nCertUtil: -hashfile command completed successfully.\r\n`;

const FORMS = {
  sha256sum: (hex, name) => `${hex}  ${name}\n`,
  'sha256sum --binary': (hex, name) => `${hex.toUpperCase()} *./dist/${name}\r\n`,
  'one space': (hex, name) => `${hex} ${name}\n`,
  'shasum --tag': (hex, name) => `SHA256 (${name}) = ${hex}\n`,
  openssl: (hex, name) => `SHA2-256(${name})= ${hex}\n`,
  certutil: (hex, name) => certutil(`SHA256 hash of C:\\dist\\${name}:`, hex),
  'certutil of Windows 7': (hex, name) => certutil(`SHA256 hash of file ${name}:`, hex.match(/../g).join(' ')),
  'certutil in German': (hex, name) => certutil(`SHA256-Hash von ${name}:`, hex),
};

test.each(Object.entries(FORMS))("as %s writes it, the line with the source's name counts", async (_, line) => {
  const server = await serveInTurn(answer.file(ZIP));
  const url = new URL('my tool (é).zip?key=1', server.url);
  const list = (ours, others) =>
    `\ufeff${line(others, 'not my tool (é).zip')}${line(ours, 'my tool (é).zip')}${line(others, 'my tool (é).zip.sig')}`;
  expect(await saved(url, { integrity: list(RIGHT, WRONG) })).toBe(RIGHT);
  expect((await failure(url, { integrity: list(WRONG, RIGHT) })).code).toBe('ERR_TEMP_INTEGRITY');
  // A single line needs no name that fits.
  expect(await saved(url, { integrity: line(RIGHT, '-') })).toBe(RIGHT);
  expect((await failure(url, { integrity: line(WRONG, '-') })).code).toBe('ERR_TEMP_INTEGRITY');

  const error = await failure(new URL('latest', url), { integrity: list(RIGHT, RIGHT) });
  expect([error, server.requests.length]).toEqual([coded('ERR_TEMP_OPTION', /no line for "latest"/), 4]);
});

test('of lines with one name, the folder decides, and then the strongest digest', async () => {
  const { url } = await serveInTurn(answer.file(ZIP));
  const integrity = `# Signed\n\n${WRONG}  x86/a.zip\n${RIGHT}  x64/a.zip\n${WRONG}  a.zip\n-----BEGIN PGP SIGNATURE-----`;
  expect(await saved(new URL('/v1/x64/a.zip', url), { integrity })).toBe(RIGHT);
  for (const path of ['/v1/x86/a.zip', '/v1/a.zip']) {
    expect((await failure(new URL(path, url), { integrity })).expected).toBe(WRONG);
  }
  const both = `SHA256 (a.zip) = ${RIGHT}\nSHA512 (a.zip) = ${digest('other', 'sha512')}`;
  expect((await failure(url, { integrity: both })).expected).toHaveLength(128);
});

test('every source that has a name is looked up by it', async () => {
  fs.writeFileSync(inWork('a.zip'), ZIP);
  const { url } = await serveInTurn(answer.file(ZIP));
  const integrity = `${WRONG}  b.zip\n${RIGHT}  a.zip\n`;
  const sources = [
    inWork('a.zip'),
    new File([ZIP], 'a.zip'),
    new URL('a.zip', url),
    await fetch(new URL('a.zip', url)),
  ];
  for (const source of [...sources, fs.createReadStream(inWork('a.zip'))]) {
    expect((await extract(source, inWork('out'), { integrity, overwrite: true })).entries).toHaveLength(1);
  }
  extractSync(inWork('a.zip'), inWork('sync'), { integrity });
  expect(treeOf(inWork('sync'))).toEqual({ a: '1' });
  const error = await thrownBy(() => extractOnce(ZIP, inWork('bytes'), { integrity }));
  expect([error, fs.existsSync(inWork('bytes'))]).toEqual([coded('ERR_TEMP_OPTION', /no file name/), false]);
});

test.each([[[]], [['--tag']]])('the real sha256sum %j, with a name that it escapes', async (flags) => {
  needs('sha256sum');
  skipIf(isWindows, 'a name cannot hold a line break');
  const names = ['a\nb.zip', 'a', 'b.zip'];
  const cwd = plant('sums', { [names[0]]: ZIP, a: '', 'b.zip': '' });
  const integrity = execFileSync('sha256sum', [...flags, ...names], { cwd, encoding: 'utf8' });
  expect((await extract(`${cwd}/${names[0]}`, inWork('out'), { integrity })).entries).toHaveLength(1);
});

test.each([
  `${digest(ZIP, 'md5')}  a.zip`,
  `SHA512 (a.zip) = ${RIGHT}`,
  `SHA3-256 (a.zip) = ${RIGHT}`,
  `${RIGHT.slice(1)}  a.zip`,
  `${digest(ZIP, 'sha1')} sha512-cutShort`,
  '<html>404</html>',
  `SHA256 ${'(a) '.repeat(200_000)}`,
])('text that holds no usable digest is refused (%#)', async (integrity) => {
  expect(await failure(new Response(ZIP), { integrity })).toEqual(coded('ERR_TEMP_OPTION', /^integrity must be/));
});
