import { hostProcess, IS_NODE } from '../../runtime/host.js';
import type { ArchiveLimits } from '../types.js';

/** `maxImpliedFolders` has no fixed default: see policy/limit-counter.ts. */
export type Limits = Record<Exclude<keyof ArchiveLimits, 'maxImpliedFolders'>, number>;

export function withDefaults({
  maxBytes = 32 * 2 ** 30,
  maxEntries = 1_000_000,
  maxDepth = 256,
  maxDictionary = 512 * 2 ** 20,
}: ArchiveLimits = {}): Limits {
  return { maxBytes, maxEntries, maxDepth, maxDictionary };
}

/** How much of a stream may be stored before its index can be read: `maxBytes`, and room for headers. */
export function spoolLimit(limits?: ArchiveLimits): number {
  return withDefaults(limits).maxBytes + (16 << 20);
}

/** What counts against the limit on memory, for `count` entries whose names have `characters` in all. */
export function memoryFor(count: number, characters: number): number {
  return 256 * count + 2 * characters;
}

let heapLimit: number | undefined;

/** One archive may take a third of Node's heap. A heap that overflows ends the process, which is worse than a refusal. */
export function fitsInHeap(bytes: number): boolean {
  // Most archives are this small, and need not wait for `node:v8` to load. Bun and Deno only imitate its figures.
  if (bytes < 4 << 20 || !IS_NODE) return true;
  heapLimit ??= hostProcess.getBuiltinModule('node:v8').getHeapStatistics().heap_size_limit;
  return bytes <= heapLimit / 3;
}
