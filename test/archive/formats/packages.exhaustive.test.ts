// Small packages and their containers, cut at every length and changed at every byte.
import { openArchive } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { rawTar } from '../../support/build-archive.js';
import { PACKAGE_FORMATS, rawCpio, rawDeb, rawRpm } from '../../support/build-package.js';
import { compressed } from '../../support/tools.js';

const FORMATS = {
  ...PACKAGE_FORMATS,
  'xz deb': (files) => rawDeb(compressed('xz', rawTar(files)), { name: 'data.tar.xz' }),
  'Zstandard RPM': (files) => rawRpm(compressed('zstd', rawCpio(files))),
};
const WITH_CHECKSUM = ['gzipped cpio', 'deb', 'xz deb', 'RPM', 'Zstandard RPM'];
const FILES = [
  { name: 'a', data: 'one' },
  { name: 'b', data: 'four' },
];

/** Nothing after an error, which must have one of our codes. */
async function contentsOf(source) {
  try {
    await using archive = await openArchive(source, { onWarning() {} });
    const contents = [];
    for (const { name, type } of archive.entries)
      if (type === 'file') contents.push(await archive.read(name, 'latin1'));
    return contents;
  } catch (error) {
    expect(error.code, error.stack).toMatch(/^ERR_ARCHIVE_/);
  }
}

describe.each(Object.entries(FORMATS))('%s', (format, build) => {
  const isDeb = format.endsWith('deb');

  test('is refused wherever it is cut', async () => {
    const whole = build(FILES);
    const accepted = [];
    for (let end = 0; end <= whole.length; end++) if (await contentsOf(whole.subarray(0, end))) accepted.push(end);
    // An ar has no end marker, so its signature alone is a whole one, and so is that with a member, padded or not.
    const wholeAr = format === 'ar' ? [8, 71, 72] : !isDeb ? [] : whole.at(-1) === 0x0a ? [8, whole.length - 1] : [8];
    expect(accepted).toEqual([...wholeAr, whole.length]);
  });

  test('gives a coded error or a fair reading, whichever byte is changed', async () => {
    const whole = build(FILES);
    let refused = 0;
    for (let at = 0; at < whole.length; at++) {
      for (const bits of [0x01, 0xff]) {
        const found = await contentsOf(whole.map((byte, index) => (index === at ? byte ^ bits : byte)));
        // Without its first member's name, a deb is an ar like any other.
        const isPlainAr = isDeb && at < 24;
        if (!found) refused++;
        else if (WITH_CHECKSUM.includes(format) && !isPlainAr) expect(found, `byte ${at}`).toEqual(['one', 'four']);
      }
    }
    expect(refused).toBeGreaterThan(20);
  });
});
