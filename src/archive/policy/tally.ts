import { formatBytes, quote } from '../../format.js';
import type { Job } from '../job.js';
import type { ArchiveEntry } from '../types.js';
import { depthOf } from './entry-path.js';
import type { RawEntry } from './layout.js';
import { checkLinkLength } from './links.js';

/** Folders that only appear in paths are not entries, but a few deep paths must not make millions of them. */
const IMPLIED_FOLDERS_ALLOWED = 10_000;
/** The most that a zip can hold. */
const LONGEST_PATH = 0xffff;
const CHARACTERS_PER_ENTRY = 512;
const SPARE_CHARACTERS: number = 16 << 20;

/** Counts what an archive costs, and throws once that is past the limits. */
export class Tally {
  readonly #job: Job;
  #seen = 0;
  #characters = 0;
  #bytes = 0;
  #implied = 0;

  constructor(job: Job) {
    this.#job = job;
  }

  /** For every entry, taken or not. */
  countSeen({ name, type, linkTarget = '' }: RawEntry): void {
    const job = this.#job;
    if (++this.#seen > job.limits.maxEntries) throw job.overLimit('maxEntries', `has at least ${this.#seen} entries`);
    if (type === 'symlink') checkLinkLength(name, linkTarget.length, job);
    // Names stay in memory, and gzip can pack a thousand of their characters into a byte.
    this.#characters += name.length + linkTarget.length;
    if (name.length > LONGEST_PATH || this.#characters > SPARE_CHARACTERS + this.#seen * CHARACTERS_PER_ENTRY) {
      throw job.unsafe(`its names, such as ${quote(name)}, are far longer than real ones`, name);
    }
  }

  countTaken({ name, size }: ArchiveEntry): void {
    const job = this.#job;
    this.#bytes += size;
    if (this.#bytes > job.limits.maxBytes) {
      throw job.overLimit('maxBytes', `expands to at least ${formatBytes(this.#bytes)}`, name);
    }
    if (name.length > job.limits.maxDepth && depthOf(name) > job.limits.maxDepth) {
      throw job.overLimit('maxDepth', `has a path that is ${depthOf(name)} levels deep`, name);
    }
  }

  countImpliedFolder(name: string): void {
    if (++this.#implied > Math.max(this.#job.limits.maxEntries, IMPLIED_FOLDERS_ALLOWED)) {
      throw this.#job.overLimit('maxEntries', `implies at least ${this.#implied} folders`, name);
    }
  }
}
