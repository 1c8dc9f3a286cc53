// cpio has no entry for a hard link. Each name of a file is stored as a file, with the same inode number. In newc only
// one of them has the content, usually the last, and the others look empty.
import { quote } from '../../../base/text.js';
import type { ReadContext } from '../../api/context.js';
import type { Member } from '../sequential/members.js';
import type { CpioHeader } from './header.js';

/** Bounds the names that wait for their content. Real archives keep a file's names together, so few wait at a time. */
const MOST_WAITING_BYTES: number = 32 << 20;
/** Bounds the files that are remembered for their other names. Under pnpm, each has one outside the archive. */
const MOST_REMEMBERED_BYTES: number = 12 << 20;
/** About what a member takes in memory, beside its name. */
const MEMBER_BYTES = 200;

/** A file of which some names have come, and more may. */
interface LinkedFile {
  namesToCome: number;
  /** The name that had the content. */
  original?: { name: string; fingerprint: string };
  /** The names that came before the content. */
  waiting: Member[];
}

/** Gives members the order and form that they have in a tar: first the file, and then the hard links to it. */
export class HardLinks {
  readonly #context: ReadContext;
  readonly #files = new Map<string, LinkedFile>();
  /** The inode numbers of files that there was no room to remember. Their other names become copies. */
  readonly #forgotten = new Set<number>();
  #waitingBytes = 0;
  #rememberedBytes = 0;

  constructor(context: ReadContext) {
    this.#context = context;
  }

  /**
   * Takes one name of a file that has several, and returns the members that are now ready, if any. `fingerprint` tells
   * its content from that of another file, and is missing if the content is stored under another name.
   */
  add(member: Member, { device, inode, links }: CpioHeader, fingerprint: string | undefined): Member[] {
    const identity = `${device}:${inode}`;
    let file = this.#files.get(identity);
    if (file?.original) this.#rememberedBytes -= file.original.name.length + MEMBER_BYTES;
    if (!file && fingerprint === undefined && this.#forgotten.has(inode)) {
      const problem = `has ${quote(member.name)} as a hard link, after more linked files than tempscope keeps track of.`;
      throw this.#context.error('ERR_ARCHIVE_UNSUPPORTED', `${problem} Use cpio.`, member.name);
    }
    // The older variants cut inode numbers to 16 or 18 bits, so different files can have the same.
    const isOtherFile = fingerprint !== undefined && file?.original && file.original.fingerprint !== fingerprint;
    if (!file || isOtherFile) file = { namesToCome: links, waiting: [] };
    file.namesToCome--;

    const earlier = file.original;
    if (fingerprint !== undefined) file.original ??= { name: member.name, fingerprint };
    this.#remember(identity, inode, file);
    if (earlier) return [linkTo(earlier.name, member)];
    // If no name had any content, the file is empty.
    if (file.original || file.namesToCome === 0) return this.#release(member, file);
    file.waiting.push(member);
    this.#waitingBytes += member.name.length + MEMBER_BYTES;
    if (this.#waitingBytes > MOST_WAITING_BYTES)
      throw this.#context.unsafe('far more hard links come before their content than in a real archive', member.name);
    return [];
  }

  /** At the end of the archive: the empty files of which not every name was archived. */
  rest(): Member[] {
    return [...this.#files.values()].flatMap((file) => {
      const first = file.waiting.shift();
      return first ? this.#release(first, file) : [];
    });
  }

  #remember(identity: string, inode: number, file: LinkedFile): void {
    const bytes = file.original ? file.original.name.length + MEMBER_BYTES : 0;
    const hasRoom = this.#rememberedBytes + bytes <= MOST_REMEMBERED_BYTES;
    if (file.namesToCome > 0 && hasRoom) {
      this.#files.set(identity, file);
      this.#rememberedBytes += bytes;
      return;
    }
    this.#files.delete(identity);
    if (file.namesToCome > 0) this.#forgotten.add(inode);
  }

  #release(original: Member, file: LinkedFile): Member[] {
    const waiting = file.waiting.splice(0);
    for (const { name } of waiting) this.#waitingBytes -= name.length + MEMBER_BYTES;
    return [original, ...waiting.map((member) => linkTo(original.name, member))];
  }
}

function linkTo(original: string, member: Member): Member {
  return { ...member, type: 'hardlink', linkName: original };
}
