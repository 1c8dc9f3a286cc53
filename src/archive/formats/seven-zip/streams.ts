// The part of a 7z header that says where the compressed data is, and how to decode it.
import { sliceIsOver } from '../../../runtime/pace.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { cutShort, InvalidHeader } from '../blocks/header-cursor.js';
import type { Block } from '../blocks/types.js';
import { type SevenZipCursor, Tag } from './encoding.js';
import { AES, type Coder, dictionaryOf, isBuiltIn, unsupportedMethod } from './methods.js';

/** What 7z calls a folder: data that is decoded as one stream, which holds one file or, in a solid archive, many. */
export interface Folder extends Block {
  coders: Coder[];
  /** The coder that gives the result. */
  last: Coder;
  /** The bytes of the header that describe the coders and how they are connected. */
  definition: Buffer;
  /** Where its packed streams start, counted from the end of the start header. They follow each other. */
  packStart: number;
  packSizes: number[];
  crc: number | undefined;
}

/** The content of one file. */
export interface Substream {
  folder: Folder;
  offset: number;
  size: number;
  crc: number | undefined;
}

/** 7-Zip accepts no more in one folder. */
const MOST_CODERS = 64;
/** A `Folder` takes about as much memory as a name of this length. */
const FOLDER_AS_CHARACTERS = 256;

/** Called for each count of folders or files, before memory is spent on them. */
export function checkCount(count: number, context: ReadContext, characters = 0): void {
  // A compressed index counts as one stream, which must be allowed even with a `maxEntries` of 0.
  if (count > 1) context.checkEntryCount(count, characters);
}

/** `packedSize` is how many bytes the archive has after its start header. */
export function* readStreams(cursor: SevenZipCursor, packedSize: number, context: ReadContext): Steps<Substream[]> {
  const { start, sizes } = cursor.accept(Tag.packInfo) ? readPackInfo(cursor, context) : { start: 0, sizes: [] };
  const folders = cursor.accept(Tag.unpackInfo) ? yield* readFolders(cursor, context) : [];
  let packStart = start;
  let used = 0;
  for (const folder of folders) {
    folder.packStart = packStart;
    const count = countPackStreams(folder.coders);
    folder.packSizes = sizes.slice(used, used + count);
    used += count;
    for (const size of folder.packSizes) packStart += size;
  }
  if (used > sizes.length) throw new InvalidHeader('its index names data that is not there');
  const substreams = cursor.accept(Tag.substreams)
    ? readSubstreams(cursor, folders, context)
    : folders.map((folder) => ({ folder, offset: 0, size: folder.size, crc: folder.crc }));
  cursor.expect(Tag.end);
  if (folders.length > 0 && packStart > packedSize) throw cutShort();
  return substreams;
}

function readPackInfo(cursor: SevenZipCursor, context: ReadContext): { start: number; sizes: number[] } {
  const start = cursor.number();
  const count = cursor.count();
  // A folder has at most four packed streams, with the filter BCJ2, so there are at least this many folders.
  checkCount(Math.floor(count / 4), context);
  const sizes = cursor.accept(Tag.size) ? Array.from({ length: count }, () => cursor.number()) : [];
  if (cursor.accept(Tag.crc)) cursor.checksums(count);
  cursor.expect(Tag.end);
  return { start, sizes };
}

function* readFolders(cursor: SevenZipCursor, context: ReadContext): Steps<Folder[]> {
  cursor.expect(Tag.folders);
  const count = cursor.count();
  checkCount(count, context, count * FOLDER_AS_CHARACTERS);
  // The format allows the list to be stored elsewhere, which no tool does.
  cursor.expect(0);
  const folders: Folder[] = [];
  while (folders.length < count) {
    folders.push(readFolder(cursor, folders.length));
    if (sliceIsOver()) yield 0;
  }
  cursor.expect(Tag.unpackSizes);
  for (const folder of folders) {
    for (const coder of folder.coders) coder.outputSize = cursor.number();
    folder.size = folder.last.outputSize;
  }
  if (cursor.accept(Tag.crc)) {
    for (const [index, crc] of cursor.checksums(count).entries()) (folders[index] as Folder).crc = crc;
  }
  cursor.expect(Tag.end);
  return folders;
}

/** The output of every coder but the last is the input of another. All other inputs are read from the archive. */
function countPackStreams(coders: Coder[]): number {
  return coders.reduce((sum, { inputs }) => sum + inputs, 0) - (coders.length - 1);
}

function readFolder(cursor: SevenZipCursor, index: number): Folder {
  const start = cursor.position;
  const coders = Array.from({ length: cursor.count(MOST_CODERS) }, () => readCoder(cursor));
  // Inputs are numbered across all coders. Each bond that follows ties one input to the output of another coder.
  const byInput = coders.flatMap((coder) => new Array<Coder>(coder.inputs).fill(coder));
  const unbound = new Set(coders);
  for (let bond = 1; bond < coders.length; bond++) {
    const input = cursor.number();
    const consumer = byInput[input];
    const producer = coders[cursor.number()];
    if (!consumer || !producer || !unbound.delete(producer)) throw invalidCoders();
    if (byInput.indexOf(consumer) === input) consumer.fedBy = producer;
  }
  const [last] = unbound;
  const packStreams = countPackStreams(coders);
  if (!last || packStreams < 1) throw invalidCoders();
  if (packStreams > 1) for (let left = packStreams; left > 0; left--) cursor.number();
  const definition = cursor.bytes.subarray(start, cursor.position);
  const isEncrypted = coders.some(({ id }) => id === AES);
  return {
    index,
    size: 0,
    dictionarySize: isBuiltIn(coders) ? coders.reduce((sum, coder) => sum + coder.dictionarySize, 0) : undefined,
    canShareRun: isBuiltIn(coders),
    isEncrypted,
    doubtsPassword: isEncrypted,
    unsupportedMethod: unsupportedMethod(coders),
    coders,
    last,
    definition,
    packStart: 0,
    packSizes: [],
    crc: undefined,
  };
}

function readCoder(cursor: SevenZipCursor): Coder {
  const start = cursor.position;
  const flags = cursor.uint8();
  const id = cursor.take(flags & 0x0f).toString('hex');
  const inputs = flags & 0x10 ? cursor.count(MOST_CODERS) : 1;
  const outputs = flags & 0x10 ? cursor.number() : 1;
  if (flags & 0xc0 || inputs < 1 || outputs !== 1) throw invalidCoders();
  const dictionarySize = dictionaryOf(id, cursor.take(flags & 0x20 ? cursor.number() : 0));
  const definition = cursor.bytes.subarray(start, cursor.position);
  return { id, inputs, dictionarySize, definition, outputSize: 0, fedBy: undefined };
}

function invalidCoders(): InvalidHeader {
  return new InvalidHeader('its index has an invalid list of methods');
}

function readSubstreams(cursor: SevenZipCursor, folders: Folder[], context: ReadContext): Substream[] {
  const hasCounts = cursor.accept(Tag.substreamCounts);
  const counts = folders.map(() => (hasCounts ? cursor.count(cursor.remaining + 1) : 1));
  const total = counts.reduce((sum, count) => sum + count, 0);
  checkCount(total, context);

  const hasSizes = cursor.accept(Tag.size);
  const substreams: Substream[] = [];
  for (const [index, folder] of folders.entries()) {
    const count = counts[index] as number;
    if (count > 1 && !hasSizes) throw new InvalidHeader('its index lacks the sizes of its files');
    for (let offset = 0, left = count; left > 0; left--) {
      const size = left > 1 ? cursor.number() : folder.size - offset;
      if (offset + size > folder.size) throw new InvalidHeader('the sizes in its index do not add up');
      substreams.push({ folder, offset, size, crc: count === 1 ? folder.crc : undefined });
      offset += size;
    }
  }
  if (cursor.accept(Tag.crc)) {
    const unchecked = substreams.filter(({ crc }) => crc === undefined);
    for (const [index, crc] of cursor.checksums(unchecked.length).entries()) (unchecked[index] as Substream).crc = crc;
  }
  cursor.expect(Tag.end);
  return substreams;
}
