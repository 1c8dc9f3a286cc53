import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { extractOnce } from 'tempscope';
import { expect, test } from 'vitest';
import { noise } from '../support/build-archive.js';
import { box, inWork, posixTest, thrownBy, treeOf } from '../support/sandbox.js';
import { answer, serveInTurn } from '../support/server.js';
import { digest } from './support.js';

const PROGRAM = `#!/bin/sh\necho works\n# ${noise(50_000).toString('hex')}\n`;
const [BARE, GZIPPED] = [Buffer.from(PROGRAM), gzipSync(PROGRAM)];
const ENCODED = { 'content-encoding': 'gzip' };
const install = (url, options) =>
  extractOnce(url, inWork('cache/jq'), { asFile: { name: 'jq', mode: 0o755 }, ...options });

posixTest('a program is downloaded once, and can be run', async () => {
  const { url, requests } = await serveInTurn(answer.file(GZIPPED));
  const [first, second] = [await install(url), await install(url)];
  expect([first.fresh, second.fresh, requests.length]).toEqual([true, false, 1]);
  expect(execFileSync(join(first.path, 'jq'), { encoding: 'utf8' })).toBe('works\n');
});

test.each([
  ['bare, and resumed', BARE, undefined],
  ['bare, and started again', BARE, {}],
  ['gzipped, and resumed', GZIPPED, undefined],
  ['gzipped, and started again', GZIPPED, {}],
  ['gzipped as a Content-Encoding', GZIPPED, ENCODED],
])('it arrives whole after a cut when it is %s', async (_, bytes, headers) => {
  for (const integrity of [undefined, `${digest('')}  other\n${digest(bytes)}  tool\n`]) {
    const { url } = await serveInTurn(
      answer.file(bytes, { headers, cutAfter: 20_000 }),
      answer.file(bytes, { headers }),
    );
    const { path } = await extractOnce(url, inWork(integrity ? 'checked' : 'plain'), {
      asFile: { name: 'jq' },
      integrity,
    });
    expect(treeOf(path)).toEqual({ jq: PROGRAM });
  }
});

test.each([
  ['a cut', answer.file(BARE, { cutAfter: 20_000 }), { retries: 0 }, 'ERR_TEMP_DOWNLOAD'],
  ['a 404', answer.status(404), {}, 'ERR_TEMP_DOWNLOAD'],
  ['the digest of its content', answer.file(GZIPPED), { integrity: digest(BARE) }, 'ERR_TEMP_INTEGRITY'],
  ['too many bytes', answer.file(GZIPPED), { limits: { maxBytes: 80_000 } }, 'ERR_ARCHIVE_LIMIT'],
])('%s caches nothing', async (_, reply, options, code) => {
  const { url } = await serveInTurn(reply);
  expect([(await thrownBy(() => install(url, options))).code, treeOf(box.work)]).toEqual([code, {}]);
});
