// Joins the volumes of a RAR archive into one list of entries. The engine gets an archive that is built here, in one
// piece and with only the wanted files, so it cannot disagree with us about the files.

import { quote } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { explainFailure } from '../../engine/errors.js';
import { decodeWithEngine } from '../../engine/run.js';
import type { ByteStream } from '../../source/byte-stream.js';
import { joined } from '../../source/joined.js';
import { pathOfPart, requirePart } from '../../source/parts.js';
import { bufferBytes, type RandomAccess } from '../../source/random-access.js';
import type { Source } from '../../source/source.js';
import { cutShort, InvalidHeader } from '../blocks/header-cursor.js';
import { BlockReader } from '../blocks/reader.js';
import { type Block, type BlockArchive, type BlockEntry, DecodingFailed, decodingFailed } from '../blocks/types.js';
import type { Reader } from '../format.js';
import type { NameDecoder } from '../names/decoder.js';
import { rarPassword } from './keys.js';
import { rar4 } from './rar4.js';
import { rar5 } from './rar5.js';
import type { FileHeader, Generation, Volume } from './volume.js';
import { VolumeNames } from './volume-names.js';

const NEED = 'is a RAR archive';
/** What is kept of a file's header takes about as much memory as a name of this length. */
const HEADER_AS_CHARACTERS = 512;

/** A file has a piece and a header in each volume that it spans. Only the last header has the whole file's checksum. */
interface RarFile {
  header: FileHeader;
  pieces: RandomAccess[];
}

interface RarBlock extends Block {
  files: RarFile[];
}

export function* openRar(source: Source, context: ReadContext, names: NameDecoder): Steps<Reader> {
  context.requireAsync(NEED);
  const archive = new RarArchive(source.head.indexOf(rar5.signature) === 0 ? rar5 : rar4, context);
  try {
    yield* archive.read(yield* source.randomAccess());
  } catch (error) {
    if (error instanceof DecodingFailed) throw explainFailure(error.kind, { label: 'its names' }, context);
    throw error instanceof InvalidHeader ? context.corrupt(error.message) : error;
  }
  return new BlockReader(archive, context, names);
}

class RarArchive implements BlockArchive {
  readonly entries: BlockEntry[] = [];
  readonly #generation: Generation;
  readonly #context: ReadContext;
  /** The files so far, since RAR 5 can store a file as a copy of an earlier one. */
  readonly #byName = new Map<string, BlockEntry>();
  #blockCount = 0;
  /** The memory that the headers so far take, in the unit of `checkEntryCount`. */
  #characters = 0;
  #isSolid = false;
  /** The block that the next file joins, if that file is solid. */
  #openBlock: RarBlock | undefined;
  /** A file that goes on in the next volume. */
  #unfinished: { first: FileHeader; pieces: RandomAccess[] } | undefined;

  constructor(generation: Generation, context: ReadContext) {
    this.#generation = generation;
    this.#context = context;
  }

  *read(given: RandomAccess): Steps {
    const context = this.#context;
    let found = yield* this.#readVolume(given);
    let names: VolumeNames | undefined;
    // A set of just one part can be read without a path.
    if (found.volume.isPartOfSet && (found.volume.hasNext || !found.volume.isFirst || context.path !== undefined)) {
      names = new VolumeNames(pathOfPart('RAR archive', context), found.volume);
      if (!names.startsAtFirst) {
        // The given part is read again in its turn, and counted then.
        this.#characters = 0;
        found = yield* this.#readVolume(requirePart(names.pathsOf(0), context));
      }
    }
    this.#isSolid = found.volume.isSolid;
    for (let index = 0; ; index++) {
      const { volume, headers } = found;
      if (names && (volume.number ?? index) !== index) throw new InvalidHeader('its parts are not in order');
      for (const header of headers) this.#addPiece(header);
      if (!names || !volume.hasNext) break;
      found = yield* this.#readVolume(requirePart(names.pathsOf(index + 1), context));
    }
    if (this.#unfinished || found.volume.hasNext) throw cutShort();
  }

  decode(blocks: RarBlock[]): ByteStream {
    const { engineType, opening, closing } = this.#generation;
    const parts = [bufferBytes(opening(this.#isSolid))];
    for (const { files } of blocks) {
      for (const [index, { header, pieces }] of files.entries()) {
        const data = joined(pieces);
        parts.push(bufferBytes(header.restate(data.size, index > 0)), data);
      }
    }
    parts.push(bufferBytes(closing()));
    const context = this.#context;
    const password = blocks.some(({ isEncrypted }) => isEncrypted) ? rarPassword('its files', context) : undefined;
    const input = joined(parts);
    return decodeWithEngine({ type: engineType, need: NEED, input, password, explain: decodingFailed }, context);
  }

  *#readVolume(bytes: RandomAccess): Steps<{ volume: Volume; headers: FileHeader[] }> {
    const context = this.#context;
    const { signature, readVolume } = this.#generation;
    const start = yield* bytes.read(0, signature.length);
    if (!start.equals(signature))
      throw start.length < signature.length ? cutShort() : new InvalidHeader('a part is not of its kind');
    const headers: FileHeader[] = [];
    const onFile = (header: FileHeader): void => {
      this.#characters += HEADER_AS_CHARACTERS + header.entry.name.length + (header.entry.linkTarget?.length ?? 0);
      context.checkEntryCount(this.entries.length + headers.push(header), this.#characters);
    };
    return { volume: yield* readVolume(bytes, context, onFile), headers };
  }

  #addPiece(header: FileHeader): void {
    const file = this.#unfinished ?? { first: header, pieces: [] };
    if (header.isContinued !== (this.#unfinished !== undefined) || file.first.entry.name !== header.entry.name) {
      throw new InvalidHeader('its parts do not fit together, or the first is missing');
    }
    file.pieces.push(header.data);
    this.#unfinished = header.continues ? file : undefined;
    if (!header.continues) this.#addFile(file.first, { header, pieces: file.pieces });
  }

  #addFile(first: FileHeader, file: RarFile): void {
    const { entry, copyOf, isEncrypted, doubtsPassword = false, unsupportedMethod } = file.header;
    this.entries.push(entry);
    if (entry.type === 'directory' || entry.linkTarget !== undefined) return;
    if (Number.isNaN(entry.size)) {
      const problem = `does not give the size of ${quote(entry.name)}, which tempscope needs to know.`;
      throw this.#context.error('ERR_ARCHIVE_UNSUPPORTED', problem, entry.name);
    }
    if (copyOf !== undefined) {
      const original = this.#byName.get(copyOf);
      if (original?.size !== entry.size) throw new InvalidHeader('it has a copy of a file that is not there');
      entry.content = original.content;
    } else if (entry.size > 0 || (!first.isStored && file.pieces.some(({ size }) => size > 0))) {
      // An uncompressed file gets a block of its own. An empty compressed one joins the solid block, since the files
      // after it may need the Huffman tables in its data.
      const block = (first.isSolid && !first.isStored && this.#openBlock) || this.#newBlock();
      if (!first.isStored) this.#openBlock = block;
      if (entry.size > 0) entry.content = { block, offset: block.size };
      block.files.push(file);
      block.size += entry.size;
      block.isEncrypted ||= isEncrypted;
      block.unsupportedMethod ??= unsupportedMethod;
      block.doubtsPassword ||= doubtsPassword;
    }
    if (this.#generation === rar5) this.#byName.set(entry.name, entry);
  }

  #newBlock(): RarBlock {
    const index = this.#blockCount++;
    return { index, size: 0, canShareRun: !this.#isSolid, isEncrypted: false, doubtsPassword: false, files: [] };
  }
}
