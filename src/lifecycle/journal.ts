import {
  closeSync,
  constants,
  mkdirSync,
  openSync,
  renameSync,
  rmdirSync,
  unlinkSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { identityOf } from '../disk/identity.js';
import { unlessGone } from '../disk/remove.js';
import { attempt, hasCode } from '../errors.js';
import { currentOwner } from './owner.js';
import {
  DRAFT_SUFFIX,
  formatLine,
  isPrivateFolder,
  type RecordLine,
  recordFolder,
  recordPrefix,
} from './record-format.js';

const OPEN_TO_APPEND: number = constants.O_WRONLY | constants.O_APPEND | (constants.O_NOFOLLOW ?? 0);
/** Lines about resources that are gone do no harm, so they are only dropped in bulk. */
const SPARE_LINES = 4096;

/** Counted across journals, since two spellings of a temp root can lead to one folder. */
let filesNamed = 0;

/** One thread's record file in one temp root: what a sweep may remove if this process dies. */
export class Journal {
  readonly folder: string;
  /** How the paths of this thread's record files start. */
  readonly stem: string;
  readonly #file: string;
  readonly #current = new Map<string, string>();
  /** Stale: a write failed, so the file may end in half a line and must be written anew. */
  #state: 'absent' | 'current' | 'stale' = 'absent';
  #linesOnDisk = 0;
  #madeFolder = false;

  constructor(tempRoot: string, token: string) {
    this.folder = recordFolder(tempRoot);
    this.stem = join(this.folder, recordPrefix(currentOwner()) + token);
    this.#file = this.#newFileName();
  }

  get isEmpty(): boolean {
    return this.#current.size === 0;
  }

  /** Then no earlier process has left a record here. */
  get madeFolder(): boolean {
    return this.#madeFolder;
  }

  /** Records `path` before `create` makes it, so that no moment is uncovered. Only `create` can make this throw. */
  cover(path: string, create: () => void): void {
    const fd = this.#open();
    try {
      this.#append(fd, { op: 'begin', path });
      create();
      const identity = attempt(() => identityOf(path));
      if (identity) this.#append(fd, { op: 'own', path, ...identity });
    } finally {
      if (fd !== undefined) attempt(() => closeSync(fd));
    }
  }

  /** For a change that must reach the disk: if it cannot, no record at all is safer than the old one. */
  amend(line: RecordLine): void {
    const previous = this.#current.get(line.path);
    const fd = this.#open();
    const written = this.#append(fd, line);
    if (fd !== undefined) attempt(() => closeSync(fd));
    if (written) return;
    try {
      if (this.#state !== 'absent') unlessGone(() => unlinkSync(this.#file));
    } catch (error) {
      if (previous) this.#current.set(line.path, previous);
      throw error;
    }
  }

  forget(path: string): void {
    this.#current.delete(path);
  }

  /** Gives `path` a record file of its own, which outlasts a clean exit, and returns that. */
  recordExpiry(path: string): string {
    const file = this.#newFileName();
    this.#createFile(file, formatLine({ op: 'expire', path, ...identityOf(path) }));
    return file;
  }

  cancelExpiry(file: string): void {
    unlessGone(() => unlinkSync(file));
    attempt(() => rmdirSync(this.folder));
  }

  /** Takes the file off the disk, and the folder too unless another process has a record in it. */
  close(): void {
    if (this.#state === 'absent') return;
    attempt(() => {
      unlessGone(() => unlinkSync(this.#file));
      this.#state = 'absent';
      if (isPrivateFolder(this.folder)) rmdirSync(this.folder);
    });
  }

  #newFileName(): string {
    return `${this.stem}-${++filesNamed}.jsonl`;
  }

  #open(): number | undefined {
    const open = (): number => openSync(this.#file, OPEN_TO_APPEND);
    const needsRewrite = this.#state !== 'current' || this.#linesOnDisk > 4 * this.#current.size + SPARE_LINES;
    // The file can also vanish under us, when someone clears the temp root.
    return (
      (needsRewrite ? undefined : attempt(open)) ??
      attempt(() => {
        this.#rewrite();
        return open();
      })
    );
  }

  #append(fd: number | undefined, line: RecordLine): boolean {
    const text = formatLine(line);
    if (line.op === 'release') this.#current.delete(line.path);
    else this.#current.set(line.path, text);
    this.#linesOnDisk++;
    const written =
      fd !== undefined && this.#state === 'current' && attempt(() => writeSync(fd, text)) === Buffer.byteLength(text);
    if (!written && this.#state === 'current') this.#state = 'stale';
    return written;
  }

  #rewrite(): void {
    const target = this.#state === 'absent' ? this.#file : this.#file + DRAFT_SUFFIX;
    this.#state = 'stale';
    try {
      this.#createFile(target, [...this.#current.values()].join(''));
      if (target !== this.#file) renameSync(target, this.#file);
    } catch (error) {
      attempt(() => unlinkSync(target));
      throw error;
    }
    this.#state = 'current';
    this.#linesOnDisk = this.#current.size;
  }

  #createFile(path: string, text: string): void {
    // Another process removes the folder whenever it finds it empty, possibly between our two calls.
    for (let tries = 1; ; tries++) {
      try {
        if (!isPrivateFolder(this.folder)) {
          mkdirSync(this.folder, 0o700);
          this.#madeFolder = true;
        }
        writeFileSync(path, text, { flag: 'wx', mode: 0o600 });
        return;
      } catch (error) {
        if (tries === 8 || !hasCode(error, 'ENOENT', 'EEXIST')) throw error;
      }
    }
  }
}
