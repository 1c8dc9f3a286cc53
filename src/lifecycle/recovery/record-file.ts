import { constants, type WriteFileOptions, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { usingDescriptorSync } from '../../disk/descriptor.js';
import { tryUnlink, unlessGone } from '../../disk/remove.js';
import {
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmdirSync,
  unlinkSync,
  writeFileSync,
} from '../../runtime/fs.js';
import { LivenessSocket } from './liveness-socket.js';
import { DRAFT_SUFFIX, isPrivateFolder, KEPT_SUFFIX, RECORD_SUFFIX } from './record-format.js';

const { O_APPEND, O_NOFOLLOW = 0, O_RDWR, O_WRONLY } = constants;
// Node takes numeric flags here too, though its types do not.
const APPEND = { encoding: 'utf8', flag: O_WRONLY | O_APPEND | O_NOFOLLOW } as unknown as WriteFileOptions;

/** Counted across journals, since two spellings of a temp root can lead to one folder. */
let filesNamed = 0;

/** A journal's file on the disk, with the beacon that shows its owner to be alive. */
export class RecordFile {
  madeFolder = false;
  readonly #folder: string;
  readonly #threadStem: string;
  #stem: string;
  /** Stale: a write failed, so the file may end in half a line and must be written anew. */
  #state: 'absent' | 'current' | 'stale' = 'absent';
  #beacon: LivenessSocket | undefined;

  constructor(threadStem: string) {
    this.#folder = dirname(threadStem);
    this.#threadStem = threadStem;
    this.#stem = this.#newStem();
  }

  get #path(): string {
    return `${this.#stem}.${RECORD_SUFFIX}`;
  }

  /** Returns false if the file has to be written anew instead. */
  append(text: string): boolean {
    if (this.#state !== 'current') return false;
    try {
      writeFileSync(this.#path, text, APPEND);
      return true;
    } catch {
      // The disk is full, or someone has cleared the temp root.
      this.#state = 'stale';
      return false;
    }
  }

  /** Makes `text` the whole file, in one step. Returns whether that worked. */
  replace(text: string): boolean {
    const isNew = this.#state === 'absent';
    const target = isNew ? this.#path : `${this.#stem}.${DRAFT_SUFFIX}`;
    this.#state = 'stale';
    try {
      this.#create(target, text, () => this.#ensureBeacon());
      if (!isNew) renameSync(target, this.#path);
      this.#state = 'current';
      return true;
    } catch {
      if (isNew) attempt(() => this.remove());
      else tryUnlink(target);
      return false;
    }
  }

  /** Blanks the lines about `path`, which takes no space on most disks. If even that fails, the whole file has to go. */
  erase(path: string): void {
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
      unlessGone(() => unlinkSync(this.#path));
    }
  }

  /** Writes a separate file for something that was kept, and returns its path. */
  createKept(text: string): string {
    const path = `${this.#newStem()}.${KEPT_SUFFIX}`;
    try {
      this.#create(path, text);
      return path;
    } catch (error) {
      tryUnlink(path);
      this.#removeFolderIfEmpty();
      throw error;
    }
  }

  remove(): void {
    if (this.#state === 'absent') return;
    this.#state = 'stale';
    if (attempt(() => isPrivateFolder(this.#folder)) !== false) unlessGone(() => unlinkSync(this.#path));
    this.#beacon?.close();
    this.#beacon = undefined;
    this.#state = 'absent';
    // A sweep that has just found this record's beacon gone must not take the next record for this one.
    this.#stem = this.#newStem();
    this.#removeFolderIfEmpty();
  }

  #newStem(): string {
    return `${this.#threadStem}-${++filesNamed}`;
  }

  #removeFolderIfEmpty(): void {
    attempt(() => isPrivateFolder(this.#folder) && rmdirSync(this.#folder));
  }

  /** The beacon comes first, so that no record is ever without one. */
  #ensureBeacon(): void {
    if (this.#beacon?.isOnDisk) return;
    this.#beacon?.close();
    this.#beacon = undefined;
    this.#beacon = LivenessSocket.open(this.#stem);
  }

  #create(path: string, text: string, prepare?: () => void): void {
    // Another process removes the folder whenever it finds it empty, possibly between our calls.
    for (let tries = 1; ; tries++) {
      try {
        if (!isPrivateFolder(this.#folder)) {
          mkdirSync(this.#folder, 0o700);
          this.madeFolder = true;
        }
        prepare?.();
        writeFileSync(path, text, { flag: 'wx', mode: 0o600 });
        return;
      } catch (error) {
        if (tries === 8 || !hasCode(error, 'ENOENT', 'EEXIST')) throw error;
      }
    }
  }
}
