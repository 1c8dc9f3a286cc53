// ar, the format of static libraries and the outer layer of a Debian package. It has only files, and no end marker.
import { formatBytes } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { spoolLimit } from '../../api/limits.js';
import { invalidHeader, type Member, Members } from '../sequential/members.js';
import { readText } from '../tar/header.js';

const SIGNATURE_SIZE = 8;
const HEADER_SIZE = 60;
/** The name, time, owner and group, mode and size, each padded with spaces. */
const HEADER = /^(.{16})([-\d ]{12}).{12}([0-7 ]{8})([\d ]{10})`\n$/s;
/** The linker's symbol tables, as GNU, Microsoft and BSD name them. */
const SYMBOL_TABLE = /^(\/|\/SYM64\/|\/<[A-Z]+>\/|__\.SYMDEF(_64)?( SORTED)?)$/;
const NAME_TABLES: string[] = ['//', 'ARFILENAMES/'];
/** Real archives have up to four. They are not entries, so `maxEntries` would not end a flood of them. */
const MOST_TABLES = 16;
/** The table of long names is held in memory. */
const LARGEST_NAME_TABLE: number = 64 << 20;
const LONGEST_NAME = 4096;

export class ArMembers extends Members {
  readonly leastSize: number = HEADER_SIZE;
  #contentEnd = SIGNATURE_SIZE;
  #tables = 0;
  #longNames: Buffer = Buffer.alloc(0);

  *next(): Steps<Member | undefined> {
    const { bytes, context } = this;
    for (;;) {
      yield* this.skipTo(this.#contentEnd);
      // A header starts at an even position. After the last member, the byte of padding may be missing.
      const start = this.#contentEnd + (this.#contentEnd % 2);
      yield* bytes.skipTo(start);
      if (yield* this.skipPadding()) return undefined;
      if (bytes.position !== start) throw invalidHeader(start, context);
      const fields = HEADER.exec((yield* this.take(HEADER_SIZE)).toString('latin1'));
      const [, nameField = '', mtime, mode = '', size] = fields ?? [];
      this.#contentEnd = bytes.position + Number(size);
      const name = Number.isNaN(this.#contentEnd) ? undefined : yield* this.#readName(nameField.replace(/ +$/, ''));
      if (name === undefined) throw invalidHeader(start, context);

      const left = this.#contentEnd - bytes.position;
      const isNameTable = NAME_TABLES.includes(name);
      if (!isNameTable && !SYMBOL_TABLE.test(name)) {
        return {
          // GNU ends a name with a slash, so that it can end in a space.
          name: name.replace(/\/$/, ''),
          linkName: '',
          type: 'file',
          mode: Number.parseInt(mode, 8) || 0,
          size: left,
          mtime: Number(mtime) || 0,
        };
      }
      if (++this.#tables > MOST_TABLES || (isNameTable && left > LARGEST_NAME_TABLE))
        throw invalidHeader(start, context);
      if (isNameTable) this.#longNames = yield* this.take(left);
      else checkSkipped(left, context);
    }
  }

  /** BSD puts a long name before the content, and GNU in a table. Returns nothing if it is not there. */
  *#readName(field: string): Steps<string | undefined> {
    if (/^#1\/\d+$/.test(field)) {
      const length = Number(field.slice(3));
      if (length > LONGEST_NAME || this.bytes.position + length > this.#contentEnd) return undefined;
      return readText(yield* this.take(length));
    }
    if (!/^\/\d+$/.test(field)) return field;
    const start = Number(field.slice(1));
    const rest = this.#longNames.subarray(start, start + LONGEST_NAME);
    // Microsoft ends each with a zero.
    const end = rest.findIndex((byte) => byte === 0x0a || byte === 0);
    return end > 0 ? rest.toString('latin1', 0, end) : undefined;
  }
}

/** Bounds the members that are not entries. Skipping one inside a compression decodes it all, so it could be a bomb. */
export function checkSkipped(size: number, context: ReadContext): void {
  if (size > spoolLimit(context.limits)) throw context.overLimit('maxBytes', `holds at least ${formatBytes(size)}`);
}
