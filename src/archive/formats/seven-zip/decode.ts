// Decodes 7z folders. The engine gets an archive that is built here, with only the wanted folders and one nameless file
// in each. So it never parses a name, and cannot disagree with us about the files.
import { crc32 } from 'node:zlib';
import type { ReadContext } from '../../api/context.js';
import { decodeBrotli } from '../../codecs/brotli.js';
import { checkDictionary } from '../../codecs/dictionary.js';
import { decodeZstandard } from '../../codecs/zstandard.js';
import { passwordFor } from '../../engine/errors.js';
import { decodeWithEngine } from '../../engine/run.js';
import { atOnce, type ByteStream } from '../../source/byte-stream.js';
import { joined, rewinding, sliceOf } from '../../source/joined.js';
import { blocksOf, bufferBytes, type RandomAccess } from '../../source/random-access.js';
import { decodingFailed } from '../blocks/types.js';
import { SEVEN_ZIP_MAGIC } from '../signatures.js';
import { encodeNumber, START_HEADER_SIZE, Tag } from './encoding.js';
import { BROTLI, type Coder, isBuiltIn, ZSTANDARD } from './methods.js';
import type { Folder } from './streams.js';

const NEED = 'is a 7z archive';

type Layout = Pick<Folder, 'coders' | 'definition' | 'packSizes' | 'crc'>;

/** `packed` is the archive after its start header. A folder with a method that the engine lacks has to come alone. */
export function decodeFolders(packed: RandomAccess, folders: Folder[], context: ReadContext): ByteStream {
  const data = joined(folders.map((folder) => sliceOf(packed, folder.packStart, packedSize(folder))));
  const [first] = folders as [Folder];
  if (!isBuiltIn(first.coders)) return decodeStepByStep(first.last, data, context);
  const isEncrypted = folders.some((folder) => folder.isEncrypted);
  return runEngine(folders, data, isEncrypted, context);
}

function packedSize({ packSizes }: Layout): number {
  return packSizes.reduce((sum, size) => sum + size, 0);
}

function runEngine(folders: Layout[], data: RandomAccess, isEncrypted: boolean, context: ReadContext): ByteStream {
  for (const { coders } of folders) for (const { dictionarySize } of coders) checkDictionary(dictionarySize, context);
  const header = headerFor(folders);
  const start = Buffer.alloc(START_HEADER_SIZE);
  // The format's version is 0.4.
  start.write(`${SEVEN_ZIP_MAGIC}\0\x04`, 'latin1');
  start.writeBigUInt64LE(BigInt(data.size), 12);
  start.writeBigUInt64LE(BigInt(header.length), 20);
  start.writeUInt32LE(crc32(header), 28);
  start.writeUInt32LE(crc32(start.subarray(12)), 8);
  const input = joined([bufferBytes(start), data, bufferBytes(header)]);
  const password = isEncrypted ? passwordFor('its names', context) : undefined;
  return decodeWithEngine({ type: '7z', need: NEED, input, password, explain: decodingFailed }, context);
}

function headerFor(folders: Layout[]): Buffer {
  const tags = (...bytes: number[]): Buffer => Buffer.from(bytes);
  const packSizes = folders.flatMap((folder) => folder.packSizes);
  return Buffer.concat([
    tags(Tag.header, Tag.mainStreams, Tag.packInfo, 0),
    encodeNumber(packSizes.length),
    tags(Tag.size),
    ...packSizes.map(encodeNumber),
    tags(Tag.end, Tag.unpackInfo, Tag.folders),
    encodeNumber(folders.length),
    tags(0),
    ...folders.map(({ definition }) => definition),
    tags(Tag.unpackSizes),
    ...folders.flatMap(({ coders }) => coders.map(({ outputSize }) => encodeNumber(outputSize))),
    encodeChecksums(folders),
    tags(Tag.end, Tag.end, Tag.files),
    encodeNumber(folders.length),
    tags(Tag.end, Tag.end),
  ]);
}

/** Few tools give a folder a CRC of its own, but where its files have none, that is the only check. */
function encodeChecksums(folders: Layout[]): Buffer {
  const isDefined = Buffer.alloc(Math.ceil(folders.length / 8));
  const values: number[] = [];
  for (const [index, { crc }] of folders.entries()) {
    if (crc === undefined) continue;
    isDefined[index >> 3] = (isDefined[index >> 3] as number) | (0x80 >> (index & 7));
    values.push(crc & 0xff, (crc >>> 8) & 0xff, (crc >>> 16) & 0xff, crc >>> 24);
  }
  return Buffer.concat([Buffer.of(Tag.crc, 0), isDefined, Buffer.from(values)]);
}

/** Zstandard and Brotli, which forks of 7-Zip add, are decoded apart. The engine runs each filter or cipher. */
function decodeStepByStep(coder: Coder, packed: RandomAccess, context: ReadContext): ByteStream {
  const { fedBy } = coder;
  const openInput = (): ByteStream =>
    fedBy ? decodeStepByStep(fedBy, packed, context) : blocksOf(packed, 0, packed.size, false);
  if (coder.id === ZSTANDARD) return decodeZstandard(openInput(), context, NEED, decodingFailed);
  if (coder.id === BROTLI) return decodeBrotli(openInput(), decodingFailed);

  const input = rewinding(fedBy?.outputSize ?? packed.size, () => atOnce(openInput()));
  const definition = Buffer.concat([Buffer.of(1), coder.definition]);
  const layout = { coders: [coder], definition, packSizes: [input.size], crc: undefined };
  const output = runEngine([layout], input, context.options.password !== undefined, context);
  return {
    next: () => output.next(),
    close(): void {
      output.close();
      input.close();
    },
  };
}
