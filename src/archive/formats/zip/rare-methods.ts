// The zip methods that zlib does not have. Decryption, the size and the CRC are left to content.ts, as for Deflate.

import { quote } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { decodeZstandard } from '../../codecs/zstandard.js';
import { aboutEntry, type Explain, explainFailure } from '../../engine/errors.js';
import { decodeWithEngine } from '../../engine/run.js';
import { ByteReader } from '../../source/byte-reader.js';
import type { ByteStream } from '../../source/byte-stream.js';
import { joined, rewinding } from '../../source/joined.js';
import { bufferBytes, type RandomAccess } from '../../source/random-access.js';
import { CENTRAL_HEADER, END_LOCATOR_64, END_RECORD, END_RECORD_64, LOCAL_HEADER } from './locate.js';
import { FLAG_ENCRYPTED, type ZipRecord } from './record.js';

/** Implode keeps its settings in these flags, and LZMA whether it has an end marker. */
const METHOD_FLAGS = 0x06;
const LZMA_HEADER_SIZE = 9;

/** An entry's data after decryption. `open` gives it from its start, as often as needed. */
interface CompressedData {
  size: number;
  open(): Steps<ByteStream>;
}

export function* decodeRareMethod(
  method: string,
  compressed: CompressedData,
  record: ZipRecord,
  context: ReadContext,
): Steps<ByteStream> {
  const need = `compresses ${quote(record.name)} with ${method}`;
  context.requireAsync(need, record.name);
  // ZipCrypto's own check lets one wrong password in 256 through.
  const subject = aboutEntry(record.name, (record.flags & FLAG_ENCRYPTED) !== 0 && !record.aes);
  const explain: Explain = (kind) => explainFailure(kind, subject, context);
  if (method === 'Zstandard') return decodeZstandard(yield* compressed.open(), context, need, explain);
  if (method === 'bzip2' || method === 'XZ') {
    return decodeWithEngine({ type: method.toLowerCase(), need, input: yield* compressed.open(), explain }, context);
  }
  if (method === 'LZMA') {
    const input = yield* asLzmaFile(yield* compressed.open(), record, explain);
    return decodeWithEngine({ type: 'lzma', need, input, explain }, context);
  }
  const data = rewinding(compressed.size, compressed.open);
  // An entry under AES may have no CRC to give the engine.
  const excuses = { checksum: async (): Promise<void> => {} };
  const output = decodeWithEngine({ type: 'zip', need, input: asZip(data, record), excuses, explain }, context);
  return {
    next: () => output.next(),
    close(): void {
      output.close();
      data.close();
    },
  };
}

function* asLzmaFile(data: ByteStream, { size }: ZipRecord, explain: Explain): Steps<ByteStream> {
  const reader = new ByteReader(data);
  const stored = yield* reader.take(LZMA_HEADER_SIZE);
  if (stored.length < LZMA_HEADER_SIZE) throw explain('cut');
  // The dictionary is cut to the file's size, to save memory, and rounded up to the power of two that the engine needs.
  const dictionary = 2 ** Math.ceil(Math.log2(Math.max(Math.min(stored.readUInt32LE(5), size), 4096)));
  reader.putBack(fields([1, stored.readUInt8(4)], [4, Math.min(dictionary, 0xffffffff)], [8, size]));
  return reader;
}

/** Wraps the data in a zip of one entry, for the methods that the engine decodes only inside a zip. */
function asZip(data: RandomAccess, { method, flags, crc, size }: ZipRecord): RandomAccess {
  const inZip64 = 0xffffffff;
  const name = Buffer.from('x');
  const extra = fields([2, 1], [2, 16], [8, size], [8, data.size]);
  const common = Buffer.concat([
    fields([2, 45], [2, flags & METHOD_FLAGS], [2, method], [4, 0x00210000], [4, crc], [4, inZip64], [4, inZip64]),
    fields([2, name.length], [2, extra.length]),
  ]);
  const local = Buffer.concat([fields([4, LOCAL_HEADER]), common, name, extra]);
  const central = Buffer.concat([fields([4, CENTRAL_HEADER], [2, 45]), common, Buffer.alloc(14), name, extra]);
  const start = local.length + data.size;
  const end = Buffer.concat([
    fields([4, END_RECORD_64], [8, 44], [2, 45], [2, 45], [8, 0], [8, 1], [8, 1], [8, central.length], [8, start]),
    fields([4, END_LOCATOR_64], [4, 0], [8, start + central.length], [4, 1]),
    fields([4, END_RECORD], [4, 0], [2, 1], [2, 1], [4, central.length], [4, inZip64], [2, 0]),
  ]);
  return joined([bufferBytes(local), data, bufferBytes(central), bufferBytes(end)]);
}

/** Little-endian numbers, each with its width in bytes. */
function fields(...values: [width: number, value: number][]): Buffer {
  const bytes = Buffer.alloc(8 * values.length);
  let length = 0;
  for (const [width, value] of values) {
    bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)), length);
    length += width;
  }
  return bytes.subarray(0, length);
}
