// Zips whose readers want certain entries first: EPUB, OpenDocument and jar.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pack, streamTar, streamZip } from 'tempscope';
import { expect, test } from 'vitest';
import { needs } from '../support/needs.js';
import { box, inWork, plant } from '../support/sandbox.js';
import { namesIn } from './support.js';

// Long enough that Deflate would make it smaller.
const TYPE = `application/epub+zip${' '.repeat(60)}`;
const BOOK = { 'EPUB/text.xhtml': '', 'META-INF/MANIFEST.MF': '', mimetype: TYPE };
const JAR = {
  'App.class': '',
  'META-INF/LICENSE': '',
  'META-INF/MANIFEST.MF': 'Manifest-Version: 1.0\r\nMain-Class: App\r\n\r\n',
};

const packed = async (source, name, options) => fs.readFileSync((await pack(source, inWork(name), options)).path);

/** Readers look for the name at offset 30 and the type at 38. */
function expectTypeAtStart(bytes) {
  const [flags, method, extraLength] = [6, 8, 28].map((at) => bytes.readUInt16LE(at));
  expect({ hasDescriptor: flags & 8, method, extraLength }).toEqual({ hasDescriptor: 0, method: 0, extraLength: 0 });
  expect(bytes.toString('latin1', 30, 38 + TYPE.length)).toBe(`mimetype${TYPE}`);
}

test("a folder's mimetype comes first, stored and with no extra field", async () => {
  const source = plant('book', BOOK);
  for (const bytes of [await packed(source, 'book.epub'), await buffer(streamZip(source))]) {
    expectTypeAtStart(bytes);
    expect(await namesIn(bytes)).toEqual(['mimetype', 'EPUB', 'EPUB/text.xhtml', 'META-INF', 'META-INF/MANIFEST.MF']);
  }
});

test('so does that of a tree that is sorted or has it first, and one that map names so', async () => {
  expectTypeAtStart(await packed(BOOK, 'sorted.epub', { mtime: 0 }));
  expectTypeAtStart(await buffer(streamZip({ mimetype: Readable.from([TYPE]), a: '' })));
  const map = ({ name }) => (name === 'type' ? { name: 'mimetype' } : undefined);
  expectTypeAtStart(await packed(plant('book', { a: '', type: TYPE }), 'mapped.epub', { map }));
});

test('nothing moves in a tar, under root, in a tree of streamZip, or for a folder called mimetype', async () => {
  const source = plant('book', { a: '', mimetype: TYPE });
  expect(await namesIn(streamTar(source))).toEqual(['a', 'mimetype']);
  expect(await namesIn(streamZip(source, { root: 'top' }))).toEqual(['top', 'top/a', 'top/mimetype']);
  expect(await namesIn(streamZip({ a: '', mimetype: TYPE }, { mtime: 0 }))).toEqual(['a', 'mimetype']);
  expect(await namesIn(streamZip(plant('other', { a: '', 'mimetype/b': '' })))).toEqual([
    'a',
    'mimetype',
    'mimetype/b',
  ]);
});

test('a manifest comes first, and then its signatures', async () => {
  const source = plant('classes', { ...JAR, 'META-INF/KEY.RSA': '', 'META-INF/KEY.SF': '' });
  expect(await namesIn(await packed(source, 'app.jar'))).toEqual([
    'META-INF',
    'META-INF/MANIFEST.MF',
    'META-INF/KEY.RSA',
    'META-INF/KEY.SF',
    'App.class',
    'META-INF/LICENSE',
  ]);
});

test("Java's JarInputStream finds the manifest and every file", async () => {
  needs('javac');
  const source = plant('classes', { ...JAR, large: Buffer.alloc(700_000) });
  await pack(source, inWork('app.jar'));
  fs.writeFileSync(
    inWork('Read.java'),
    `class Read {
      public static void main(String[] args) throws Exception {
        var jar = new java.util.jar.JarInputStream(new java.io.FileInputStream("app.jar"));
        System.out.print(jar.getManifest().getMainAttributes().getValue("Main-Class"));
        for (var entry = jar.getNextEntry(); entry != null; entry = jar.getNextEntry())
          System.out.print(" " + entry.getName() + ":" + jar.readAllBytes().length);
      }
    }`,
  );
  expect(execFileSync('java', ['-XX:-UsePerfData', 'Read.java'], { cwd: box.work, encoding: 'utf8' })).toBe(
    'App App.class:0 META-INF/LICENSE:0 large:700000',
  );
});
