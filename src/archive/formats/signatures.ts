export const SEVEN_ZIP_MAGIC = '7z\xbc\xaf\x27\x1c';
/** RAR 4 and RAR 5 differ in what follows. */
export const RAR_MAGIC = 'Rar!\x1a\x07';

export function hasAt(bytes: Buffer, position: number, magic: string): boolean {
  return bytes.toString('latin1', position, position + magic.length) === magic;
}

/** Where the first header starts that has `magic` at `magicAt` and that `isValid`. Infinity if there is none. */
export function findHeader(bytes: Buffer, magic: string, isValid: (header: Buffer) => boolean, magicAt = 0): number {
  for (let at = bytes.indexOf(magic, magicAt, 'latin1'); at >= 0; at = bytes.indexOf(magic, at + 1, 'latin1')) {
    if (bytes.length - at >= 20 && isValid(bytes.subarray(at - magicAt))) return at - magicAt;
  }
  return Infinity;
}
