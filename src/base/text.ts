const UNITS: string[] = ['KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB'];

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), UNITS.length);
  return power < 1 ? `${bytes} bytes` : `${Number((bytes / 1024 ** power).toFixed(1))} ${UNITS[power - 1]}`;
}

/** Escapes what could drive a terminal or reorder its text. Text that is escaped already stays as it is. */
export function printable(text: string): string {
  return text.replace(/[^ -~]/g, (character) => {
    const code = character.charCodeAt(0);
    if (code < 0xa0) return `\\x${code.toString(16).padStart(2, '0')}`;
    const reorders = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return reorders ? `\\u${code.toString(16)}` : character;
  });
}

/** A name for a message: quoted, escaped, and cut short if it is very long. */
export function quote(name: string): string {
  return `"${printable(name.length > 200 ? `${name.slice(0, 200)}...` : name)}"`;
}

/** Up to 16 hexadecimal digits: 64-bit FNV-1a. It is stored in the names of records, so it must never change. */
export function shortHash(text: string): string {
  let hash = 0xcbf29ce484222325n;
  for (const byte of Buffer.from(text)) hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return hash.toString(16);
}
