import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { JSDOM } from 'jsdom';
import { createZip, openArchive, streamTar, streamZip, TempDir, TempFile, TempSpool, TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/child.js';
import { needsLarge } from '../support/needs.js';
import { coded, inWork, posixTest, resourcesIn, thrownBy, treeOf } from '../support/sandbox.js';

const { window } = new JSDOM();

describe.each([
  ['Blob', (part) => new window.Blob([part])],
  ['File', (part) => new window.File([part], 'upload')],
])("jsdom's %s", (_, blobOf) => {
  test('is content', async () => {
    await using file = await TempFile.create({ content: blobOf('é') });
    await using spool = await TempSpool.create({ content: blobOf('é') });
    await using dir = await TempDir.create({ files: { a: blobOf('é'), empty: blobOf('') } });
    expect([await file.read('utf8'), await spool.read('utf8')]).toEqual(['é', 'é']);
    expect(treeOf(dir.path)).toEqual({ a: 'é', empty: '' });
    await expect(TempFile.create({ content: blobOf('é'), maxBytes: 1 })).rejects.toEqual(coded('ERR_TEMP_LIMIT'));
  });

  test.each([streamZip, streamTar])('can be packed by %o, and is a source of archives', async (stream) => {
    const bytes = await buffer(stream({ a: blobOf('é') }));
    await using unpacked = await TempUnzip.create(blobOf(bytes));
    await using archive = await openArchive(blobOf(bytes));
    expect([treeOf(unpacked.path), await archive.read('a', 'utf8')]).toEqual([{ a: 'é' }, 'é']);
  });
});

// Node counts the size of such a Blob in 32 bits. The files are sparse, so they cost no room.
describe('a Blob over a file of more than 4 GiB', () => {
  async function blobOf(start, end = Buffer.alloc(0)) {
    fs.writeFileSync(inWork('huge'), start);
    fs.truncateSync(inWork('huge'), 2 ** 32 + start.length);
    fs.appendFileSync(inWork('huge'), end);
    return fs.openAsBlob(inWork('huge'));
  }

  posixTest('does not pass maxBytes with its false size', async () => {
    await blobOf(Buffer.from('start'));
    // In a child, because Node keeps the file of a cancelled Blob open until it collects that Blob.
    const { stdout } = await runProgram(
      "await TempFile.create({ content: await fs.openAsBlob('huge'), maxBytes: 1000 }).catch(({ code }) => say(code));",
    );
    expect(stdout).toBe('ERR_TEMP_LIMIT\n');
    expect(resourcesIn()).toEqual([]);
  });

  posixTest('is not taken for the zip that its first bytes hold', async () => {
    needsLarge();
    const source = await blobOf(createZip({ decoy: 'x' }));
    expect((await thrownBy(() => TempUnzip.create(source))).code).toMatch(/^ERR_ARCHIVE_/);
  });

  posixTest('is written whole', async () => {
    needsLarge();
    await using file = await TempFile.create({ content: await blobOf(Buffer.from('start'), Buffer.from('end')) });
    expect(String(await buffer(file.createReadStream({ start: 2 ** 32 + 5 })))).toBe('end');
  });
});
