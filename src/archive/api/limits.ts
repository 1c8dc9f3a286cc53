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
