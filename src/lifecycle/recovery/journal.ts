import { basename, dirname } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { identityOf } from '../../disk/identity.js';
import { foldersDownTo } from '../../disk/inside.js';
import { realPath } from '../../disk/real-path.js';
import { unlinkIfExists } from '../../disk/remove.js';
import { rmdirSync } from '../../runtime/fs.js';
import { RecordFile } from './record-file.js';
import { hasAnyMark, type RecordLine } from './record-format.js';

/** Called just before a recorded resource is made. `parent` is set for a record in the resource's parent folder. */
type OnRecord = (record: RecordFile, parent?: string) => void;

/**
 * Keeps one thread's records up to date, for one temp root and user. Every resource is in the record in the temp root.
 * One with its own `parent` is also in a record there, since the temp root may be read-only, full, or gone after a restart.
 *
 * Other versions of the package call these methods through the shared registry, so only add to them.
 */
export class Journal {
  /** The record folder in the temp root. */
  readonly folder: string;
  readonly #realTempRoot: string | undefined;
  readonly #token: string;
  readonly #onRecord: OnRecord;
  readonly #record: RecordFile;
  readonly #recordsByParent = new Map<string, RecordFile>();

  constructor(tempRoot: string, token: string, onRecord: OnRecord) {
    this.#realTempRoot = attempt(() => realPath(tempRoot));
    this.#token = token;
    this.#onRecord = onRecord;
    this.#record = new RecordFile(tempRoot, token);
    this.folder = this.#record.folder;
  }

  get isEmpty(): boolean {
    return this.#record.isEmpty;
  }

  /**
   * The record folders for a guardian to sweep. It finds those in parent folders through the record in the temp root,
   * so they are listed only if that record could not be written.
   */
  get foldersToWatch(): string[] {
    const others = this.#record.isUpToDate ? [] : [...this.#recordsByParent.values()];
    return [this.folder, ...others.map((record) => record.folder)];
  }

  /**
   * Records `path`, and then has `create` make it, so that a sweep finds it whenever the process is killed. Only
   * `create` can throw. Versions 0.1 and 0.2 pass the second argument.
   */
  cover(path: string, _unused: string, create: () => void): void {
    const beside = this.#beside(path);
    this.#record.write({ op: 'begin', path, beside });
    this.#onRecord(this.#record);
    if (!beside && this.#needsRecordInParent(path)) {
      const parent = dirname(path);
      const record = this.#recordsByParent.get(parent) ?? new RecordFile(parent, this.#token);
      this.#recordsByParent.set(parent, record);
      record.write({ op: 'begin', path: basename(path) });
      this.#onRecord(record, parent);
    }
    create();
    const identity = attempt(() => identityOf(path));
    if (identity) this.#record.write({ op: 'own', path, beside, ...identity });
  }

  /** For a line that must not be lost. If it cannot be written, the path is erased. If that fails too, this throws. */
  amend(line: RecordLine): void {
    this.#recordsByParent.get(dirname(line.path))?.amend({ ...line, path: basename(line.path) });
    this.#record.amend({ ...line, beside: this.#beside(line.path) });
  }

  /** Call when `path` is no longer owned. Whatever is put there afterwards is not for a sweep to remove. */
  forget(path: string): void {
    const record = this.#recordsByParent.get(dirname(path));
    record?.forget(basename(path));
    // Our record folder leaves the parent at once, because the user may list or remove that folder next.
    if (record?.isEmpty && record.close()) this.#recordsByParent.delete(dirname(path));
    this.#record.forget(path);
  }

  /** Gives `path` a record of its own in the temp root, which outlasts a clean exit, and returns that file. */
  recordExpiry(path: string): string {
    return this.#record.writeKept({ op: 'expire', path, beside: this.#beside(path), ...identityOf(path) });
  }

  cancelExpiry(file: string): void {
    unlinkIfExists(file);
    attempt(() => rmdirSync(this.folder));
  }

  /** Deletes the record files. Call it when nothing is owned. The next resource writes them again. */
  close(): void {
    for (const [parent, record] of this.#recordsByParent) if (record.close()) this.#recordsByParent.delete(parent);
    this.#record.close();
  }

  /** The `beside` of a line about `path`. It is never false, so that the line leaves it out. */
  #beside(path: string): true | undefined {
    return dirname(path) === this.#realTempRoot || undefined;
  }

  #needsRecordInParent(path: string): boolean {
    // A path without a mark is a publishing call's workspace, which a sweep finds through its lock folder.
    if (!hasAnyMark(path)) return false;
    // What lies in another of our resources is removed with that one.
    return !foldersDownTo(dirname(path)).some((folder) => this.#record.has(folder));
  }
}
