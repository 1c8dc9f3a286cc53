// The warning for a link that will dangle where the archive is opened.
import { buffer } from 'node:stream/consumers';
import { streamTar, symlink } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { coded, plant, warningsDuring } from '../support/sandbox.js';
import { MAKERS, namesIn, SOURCES } from './support.js';

for (const [call, make] of Object.entries(MAKERS)) {
  describe.each(Object.entries(SOURCES))(`${call} of a %s`, (_, sourceOf) => {
    async function warnedOf(links, options) {
      const warnings = [];
      await make(sourceOf({ 'sub/a': '' }, links), { ...options, onWarning: (warning) => warnings.push(warning) });
      for (const warning of warnings) expect(warning).toEqual(coded('LINK_LEADS_OUTSIDE', /symlinks: 'follow'/));
      return warnings.map(({ entry }) => entry).sort();
    }

    test('each link that leads outside gets a warning, also under root', async () => {
      const links = { absolute: '/nowhere/a', here: '.', indirect: 'here/..', 'sub/up': '../../a', up: '../a' };
      expect(await warnedOf(links, { root: 'top' })).toEqual(['absolute', 'indirect', 'sub/up', 'up']);
    });

    test('one that stays inside gets none, even if it dangles or loops', async () => {
      expect(await warnedOf({ 'sub/in': '../sub/a', dead: 'missing', one: 'two', two: 'one' })).toEqual([]);
    });

    test("symlinks: 'keep' silences it", async () => {
      expect(await warnedOf({ up: '../a' }, { symlinks: 'keep' })).toEqual([]);
    });

    test('a link is judged where map puts it, and not if filter rejects it', async () => {
      const names = { 'sub/moved-up': 'moved-up', 'moved-down': 'sub/moved-down' };
      const options = { map: ({ name }) => ({ name: names[name] }), filter: ({ name }) => name !== 'rejected' };
      const links = { 'sub/moved-up': '../a', 'moved-down': '../a', rejected: '../a' };
      expect(await warnedOf(links, options)).toEqual(['moved-up']);
    });
  });
}

test('without onWarning there is one process warning for all, and the links are packed', async () => {
  let bytes;
  const warnings = await warningsDuring(async () => {
    bytes = await buffer(streamTar({ a: symlink('../x'), b: symlink('../y'), c: symlink('/z') }));
  });
  expect(warnings).toEqual([coded('LINK_LEADS_OUTSIDE', /"a".*"\.\.\/x".*2 more/)]);
  expect(await namesIn(bytes)).toEqual(['a', 'b', 'c']);
});

test('a link that is followed gets none', async () => {
  plant('outside', { a: 'a' });
  const source = SOURCES.folder({}, { link: '../outside' });
  expect(await warningsDuring(() => buffer(streamTar(source, { symlinks: 'follow' })))).toEqual([]);
});
