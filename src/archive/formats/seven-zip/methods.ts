import { lzma2Dictionary } from '../../codecs/dictionary.js';

/** One step of decoding: a compression method, a filter or a cipher. */
export interface Coder {
  /** In hex. */
  id: string;
  inputs: number;
  /** Its bytes in the header. */
  definition: Buffer;
  dictionarySize: number;
  outputSize: number;
  /** The coder whose output is its first input, if that is not read from the archive. */
  fedBy: Coder | undefined;
}

const LZMA2 = '21';
const LZMA = '030101';
const PPMD = '030401';
export const AES = '06f10701';
export const ZSTANDARD = '04f71101';
export const BROTLI = '04f71102';

const BUILT_IN = new Set([
  // Copy, LZMA2, LZMA, PPMd, Deflate, Deflate64 and bzip2
  ...['', '00', LZMA2, LZMA, PPMD, '040108', '040109', '040202'],
  // Delta and the byte swaps
  ...['03', '020302', '020304'],
  // The filters for x86 (two), PowerPC, Itanium, ARM, Thumb, SPARC, ARM64 and RISC-V
  ...['03030103', '0303011b', '03030205', '03030401', '03030501', '03030701', '03030805', '0a', '0b'],
  AES,
]);

const OTHER_NAMES: Record<string, string> = { '04f71104': 'LZ4', '04f71105': 'LZ5', '04f71106': 'Lizard' };

/** `settings` are the coder's own bytes in the header. For PPMd, this is the size of its model. */
export function dictionaryOf(id: string, settings: Buffer): number {
  if (id === LZMA2) return lzma2Dictionary(settings[0] ?? 0);
  return (id === LZMA || id === PPMD) && settings.length >= 5 ? settings.readUInt32LE(1) : 0;
}

/** Whether the engine has every method of a folder. */
export function isBuiltIn(coders: Coder[]): boolean {
  return coders.every(({ id }) => BUILT_IN.has(id));
}

/** What stands in the way of decoding with `coders`, if anything. */
export function unsupportedMethod(coders: Coder[]): string | undefined {
  const unknown = coders.find(({ id }) => !BUILT_IN.has(id) && id !== ZSTANDARD && id !== BROTLI);
  if (unknown) return OTHER_NAMES[unknown.id] ?? `an unknown method (${unknown.id})`;
  const isOneChain = coders.every(({ inputs }) => inputs === 1);
  return isOneChain || isBuiltIn(coders) ? undefined : 'BCJ2 together with Zstandard or Brotli';
}
