// 7z and RAR compress files in blocks. A block is decoded from its start as one stream, and holds one file or, in a
// solid archive, many files end to end.
import type { Explain } from '../../engine/errors.js';
import type { Failure } from '../../engine/protocol.js';
import type { ByteStream } from '../../source/byte-stream.js';
import type { RawEntry } from '../format.js';

export interface Block {
  /** Its place among the blocks of the archive. */
  index: number;
  /** The size of its decoded stream. */
  size: number;
  /** The memory that decoding it takes, where that is known beforehand. */
  dictionarySize?: number | undefined;
  /** Whether one run of the engine can decode it together with other blocks. */
  canShareRun: boolean;
  /** Set once it has been decoded into a spool. It opens that copy. */
  spooled?: (() => ByteStream) | undefined;
  isEncrypted: boolean;
  /** Nothing has proved the password right, so what looks like damage may be a wrong password. */
  doubtsPassword: boolean;
  /** The name of a compression or cipher that it needs and that is not supported. */
  unsupportedMethod?: string | undefined;
}

/** Where a file's bytes are. */
export interface Content {
  block: Block;
  offset: number;
  /** Missing for RAR, whose checksums the engine checks. */
  crc?: number | undefined;
}

export interface BlockEntry extends RawEntry {
  /** `name` is not yet decoded, and has one character for each byte. A `linkTarget` always starts out that way. */
  isNameRaw: boolean;
  madeOnUnix: boolean;
  /** Missing if the entry has no bytes. A link without a `linkTarget` has its target here. */
  content?: Content | undefined;
  /** The content of this link is what Windows stores for it, rather than the plain target. */
  hasReparseData?: boolean;
}

/** The engine's failure, before it is known which entry it concerns. */
export class DecodingFailed extends Error {
  readonly kind: Failure['kind'];

  constructor(kind: Failure['kind']) {
    super(`Decoding failed: ${kind}`);
    this.kind = kind;
  }
}

export const decodingFailed: Explain = (kind) => new DecodingFailed(kind);

/** What a format has to offer for `BlockReader` to do the rest. */
export interface BlockArchive {
  /** In the archive's order, and no more than `limits.maxEntries`. */
  entries: BlockEntry[];
  /** The streams of some of this archive's blocks, end to end. It fails with `DecodingFailed`. */
  decode(blocks: Block[]): ByteStream;
}
