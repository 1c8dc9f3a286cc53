import { constants, fstatSync, type WriteFileOptions, writeSync } from 'node:fs';
import { join } from 'node:path';
import { attempt, succeeds } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { usingDescriptorSync } from '../../disk/descriptor.js';
import { hasSteadyInode, lstatIfExists } from '../../disk/identity.js';
import { tryUnlink, unlinkIfExists } from '../../disk/remove.js';
import { mkdirSync, openSync, readFileSync, renameSync, rmdirSync, writeFileSync } from '../../runtime/fs.js';
import { type LivenessFile, openLivenessSocket } from './liveness-socket.js';
import { trustedFolder } from './record-folder.js';
import {
  DRAFT_SUFFIX,
  formatLine,
  KEPT_SUFFIX,
  processPrefix,
  RECORD_SUFFIX,
  type RecordLine,
  recordFolder,
} from './record-format.js';

const { O_APPEND, O_NOFOLLOW = 0, O_RDWR, O_WRONLY } = constants;
// Node takes numeric flags here too, though its types do not.
const APPEND = { encoding: 'utf8', flag: O_WRONLY | O_APPEND | O_NOFOLLOW } as unknown as WriteFileOptions;
const MODE = 0o600;

/** Outdated lines do no harm, so the file is compacted only once it has this many more than two for each path. */
const SPARE_LINES = 2048;
/** `amend` writes a whole new file only for a record with fewer paths, or keeping them all would take quadratic time. */
const FEW_PATHS = 256;

/** Numbers the file names of the whole thread, since two spellings of a temp root can lead to one folder. */
let filesNamed = 0;

/** One thread's record in one record folder, with its liveness socket. It is on the disk from the first line until `close`. */
export class RecordFile {
  readonly folder: string;
  /** Whether the folder was ever there before we needed it. If not, nobody has left anything in it to sweep. */
  foundFolder = false;
  readonly #threadStem: string;
  /** The latest line for each path that is owned. */
  readonly #lines = new Map<string, string>();
  #stem: string;
  /** Stale: a write failed, so the file may end in half a line and must be written anew. */
  #state: 'absent' | 'current' | 'stale' = 'absent';
  #socket: LivenessFile | undefined;
  #linesOnDisk = 0;
  #rewritesToSkip = 0;

  /** `home` is the folder that holds the record folder: a temp root, or the parent of a resource. */
  constructor(home: string, token: string) {
    this.folder = recordFolder(home);
    this.#threadStem = join(this.folder, processPrefix(home) + token);
    this.#stem = this.#newStem();
  }

  get isEmpty(): boolean {
    return this.#lines.size === 0;
  }

  get isUpToDate(): boolean {
    return this.#state === 'current';
  }

  get #path(): string {
    return `${this.#stem}.${RECORD_SUFFIX}`;
  }

  has(path: string): boolean {
    return this.#lines.has(path);
  }

  /** Returns whether the line reached the disk. If not, a later write makes up for it. */
  write(line: RecordLine): boolean {
    const text = formatLine(line);
    if (line.op === 'release') this.#lines.delete(line.path);
    else this.#lines.set(line.path, text);
    const isShort = ++this.#linesOnDisk <= 2 * this.#lines.size + SPARE_LINES;
    if (isShort && this.#append(text)) return true;
    if (this.#rewritesToSkip-- > 0) return false;
    const isWritten = this.#rewrite();
    // A rewrite costs as much as the record is long, so one that fails is not tried again for every line.
    this.#rewritesToSkip = isWritten ? 0 : this.#lines.size >> 4;
    return isWritten;
  }

  /** Writes the line, or failing that erases the earlier ones about its path. If that fails too, it throws. */
  amend(line: RecordLine): void {
    const previous = this.#lines.get(line.path);
    if (this.write(line)) {
      // A backup that is restored over this very file would undo the line, so the file is replaced: the backup's first
      // line then names another file, and shows it to be a copy. An empty record is about to be deleted anyway.
      if (!this.isEmpty && this.#lines.size < FEW_PATHS) this.#rewrite();
      return;
    }
    try {
      this.#erase(line.path);
    } catch (error) {
      if (previous) this.#lines.set(line.path, previous);
      throw error;
    }
  }

  forget(path: string): void {
    if (this.has(path)) this.write({ op: 'release', path });
  }

  /** Writes a separate file for something that was kept, and returns its path. */
  writeKept(line: RecordLine): string {
    const path = `${this.#newStem()}.${KEPT_SUFFIX}`;
    this.#inFolder(path, () => this.#create(path, formatLine(line)));
    return path;
  }

  /** Removes the file and the socket, and the folder unless others use it. Returns false if that has to be tried again. */
  close(): boolean {
    this.#rewritesToSkip = 0;
    if (this.#state === 'absent') return true;
    this.#state = 'stale';
    try {
      unlinkIfExists(this.#path);
      this.#closeSocket();
    } catch {
      return false;
    }
    this.#state = 'absent';
    // A sweep that has just seen this socket go could take the next record for a dead owner's, if it had this name.
    this.#stem = this.#newStem();
    attempt(() => rmdirSync(this.folder));
    return true;
  }

  #newStem(): string {
    return `${this.#threadStem}-${++filesNamed}`;
  }

  /**
   * The first line says which file this is. A backup of a record still names what has been kept since, so a sweep must
   * know it for a copy. The line has the form of a release, which earlier versions accept and pass over.
   */
  #create(path: string, lines: string): void {
    usingDescriptorSync(openSync(path, 'wx', MODE), (fd) => {
      const stats = fstatSync(fd, { bigint: true });
      const isSteady = hasSteadyInode(stats, MODE);
      const record = { ino: String(stats.ino), born: String(stats.birthtimeNs) };
      writeFileSync(fd, (isSteady ? formatLine({ op: 'release', path: this.folder, record }) : '') + lines);
    });
  }

  #append(text: string): boolean {
    // It fails if the disk is full, or if someone has cleared the folder.
    if (this.isUpToDate && !succeeds(() => writeFileSync(this.#path, text, APPEND))) this.#state = 'stale';
    return this.isUpToDate;
  }

  /** Replaces the whole file in one step. Returns whether that worked. */
  #rewrite(): boolean {
    const isNew = this.#state === 'absent';
    const target = isNew ? this.#path : `${this.#stem}.${DRAFT_SUFFIX}`;
    try {
      this.#inFolder(target, () => {
        this.#state = 'stale';
        // The socket is made first, because a sweep in another container cannot judge the owner of a record without it.
        if (this.#socket && !lstatIfExists(this.#socket.path)) this.#closeSocket();
        this.#socket ??= openLivenessSocket(this.#stem);
        this.#create(target, [...this.#lines.values()].join(''));
        if (!isNew) renameSync(target, this.#path);
      });
    } catch {
      if (isNew) this.close();
      else this.#state = 'stale';
      return false;
    }
    this.#state = 'current';
    this.#linesOnDisk = this.#lines.size;
    return true;
  }

  /** Overwrites the lines about `path` with spaces, which works on most full disks. Failing that, the whole file goes. */
  #erase(path: string): void {
    if (this.#state === 'absent') return;
    const mention = `"path":${JSON.stringify(path)}`;
    try {
      usingDescriptorSync(openSync(this.#path, O_RDWR | O_NOFOLLOW), (fd) => {
        const bytes = readFileSync(fd);
        for (let at = bytes.indexOf(mention); at >= 0; at = bytes.indexOf(mention, at + 1)) {
          const start = bytes.lastIndexOf('\n', at) + 1;
          const length = bytes.indexOf('\n', at) - start;
          if (length > 0 && writeSync(fd, ' '.repeat(length), start) < length) throw new Error('The write was cut.');
        }
      });
    } catch {
      unlinkIfExists(this.#path);
    }
  }

  #closeSocket(): void {
    this.#socket?.close();
    this.#socket = undefined;
  }

  /** Makes the folder if need be, and has `create` write `file` in it. If that throws, neither is left. */
  #inFolder(file: string, create: () => void): void {
    // Another process removes the folder whenever it finds it empty, possibly between our calls.
    for (let tries = 1; ; tries++) {
      let hasFolder = false;
      try {
        if (trustedFolder(this.folder)) this.foundFolder = true;
        else mkdirSync(this.folder, 0o700);
        hasFolder = true;
        create();
        return;
      } catch (error) {
        if (hasFolder) {
          tryUnlink(file);
          attempt(() => rmdirSync(this.folder));
        }
        if (tries === 8 || !hasCode(error, 'ENOENT', 'EEXIST')) throw error;
      }
    }
  }
}
