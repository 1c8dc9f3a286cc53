import { join } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { identityOf } from '../../disk/identity.js';
import { unlessGone } from '../../disk/remove.js';
import { rmdirSync, unlinkSync } from '../../runtime/fs.js';
import { RecordFile } from './record-file.js';
import { formatLine, processPrefix, type RecordLine, recordFolder } from './record-format.js';

/** Lines about resources that are gone do no harm, so they are only dropped in bulk. */
const SPARE_LINES = 2048;

/**
 * One thread's record in one temp root: what a sweep may remove if this process dies.
 * Other versions of the package call its methods through the shared registry, so only add to them.
 */
export class Journal {
  readonly folder: string;
  /** How the paths of this thread's record files start. */
  readonly stem: string;
  readonly #file: RecordFile;
  readonly #current = new Map<string, string>();
  #linesOnDisk = 0;
  #writesToSkip = 0;
  /** A path that has its `begin` line already. */
  #announced: string | undefined;

  constructor(tempRoot: string, token: string) {
    this.folder = recordFolder(tempRoot);
    this.stem = join(this.folder, processPrefix(tempRoot) + token);
    this.#file = new RecordFile(this.stem);
  }

  get isEmpty(): boolean {
    return this.#current.size === 0;
  }

  /** If so, no earlier process has left a record here. */
  get madeFolder(): boolean {
    return this.#file.madeFolder;
  }

  /**
   * Records `path` before `create` makes it, so that no moment is uncovered. Only `create` can make this throw.
   * `likelyNext` is announced in the same write, so a run of similar resources takes one write for each.
   */
  cover(path: string, likelyNext: string, create: () => void): void {
    if (path !== this.#announced) this.#write({ op: 'begin', path });
    create();
    const identity = attempt(() => identityOf(path));
    if (identity) this.#write({ op: 'own', path, ino: identity.ino, born: identity.born }, likelyNext);
  }

  /** For a change that must reach the disk. If it cannot, the record at least stops naming the path. */
  amend(line: RecordLine): void {
    const previous = this.#current.get(line.path);
    if (this.#write(line)) return;
    try {
      this.#file.erase(line.path);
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
    return this.#file.createKept(formatLine({ op: 'expire', path, ...identityOf(path) }));
  }

  cancelExpiry(file: string): void {
    unlessGone(() => unlinkSync(file));
    attempt(() => rmdirSync(this.folder));
  }

  /** Takes the file off the disk, and the folder too unless another process has a record in it. */
  close(): void {
    this.#announced = undefined;
    this.#writesToSkip = 0;
    attempt(() => this.#file.remove());
  }

  /** Returns whether the line reached the disk. */
  #write(line: RecordLine, likelyNext?: string): boolean {
    const text = formatLine(line);
    if (line.op === 'release') this.#current.delete(line.path);
    else this.#current.set(line.path, text);
    this.#announced = undefined;
    const isShort = ++this.#linesOnDisk <= 2 * this.#current.size + SPARE_LINES;
    if (isShort && this.#file.append(likelyNext ? text + formatLine({ op: 'begin', path: likelyNext }) : text)) {
      this.#announced = likelyNext;
      return true;
    }
    if (this.#writesToSkip-- > 0) return false;
    const isWritten = this.#file.replace([...this.#current.values()].join(''));
    if (isWritten) this.#linesOnDisk = this.#current.size;
    // A rewrite costs as much as the record is long, so one that fails is not tried again for every line.
    this.#writesToSkip = isWritten ? 0 : this.#current.size >> 4;
    return isWritten;
  }
}
