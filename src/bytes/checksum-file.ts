// The text that `sha256sum`, `shasum --tag`, `openssl dgst` and `certutil -hashfile` write.

/** What a checksum file says about one file. */
interface Checksum {
  path: string;
  hex: string;
  /** As in `sha256`, if the line names it. */
  algorithm?: string | undefined;
}

/** `<hex>  tool.tgz`, with a `*` before the name in binary mode. A `\` at the start says that the name has escapes. */
const PLAIN: RegExp = /^(?<escaped>\\)?(?<hex>[\da-f]{32,})[ \t]+\*?(?<path>.+)$/i;
/** `SHA256 (tool.tgz) = <hex>`. OpenSSL writes `SHA2-256(tool.tgz)= <hex>`. */
const TAGGED: RegExp = /^(?<escaped>\\)?sha(?:2-)?(?<bits>\d+) ?\((?<path>.+)\) ?= ?(?<hex>[\da-f]+)$/i;
/** `SHA256 hash of tool.tgz:`, with the digest on the next line. The words before the name depend on the language. */
const CERTUTIL: RegExp = /^sha(?<bits>\d+)(?: hash of (?:file )?|-hash (?:von|der datei) |\b.* )(?<path>[^ ].*):$/i;

/** Lines that hold no checksum, such as comments and a signature, are passed over. */
export function parseChecksumFile(text: string): Checksum[] {
  const lines = text.split('\n').map((line) => line.trim());
  return lines.flatMap((line, index) => {
    const groups = (PLAIN.exec(line) ?? TAGGED.exec(line) ?? (line.endsWith(':') ? CERTUTIL.exec(line) : null))?.groups;
    if (!groups?.path) return [];
    // The certutil of Windows 7 puts a space between the bytes.
    const { escaped, bits, hex = lines[index + 1]?.replaceAll(' ', '') ?? '' } = groups;
    const path = escaped ? groups.path.replace(/\\(.)/g, (_, next) => ESCAPES[next] ?? next) : groups.path;
    return [{ path, hex, algorithm: bits && `sha${bits}` }];
  });
}

const ESCAPES: Record<string, string> = { n: '\n', r: '\r' };

/** The lines that are about the file at `path`. Of `x64/node.exe` and `x86/node.exe`, the folder decides. */
export function checksumsOf<C extends { path: string }>(path: string, checksums: C[]): C[] {
  const wanted = namesFromEnd(path);
  const fitOf = (checksum: C): number => {
    const names = namesFromEnd(checksum.path);
    const firstOther = names.findIndex((name, index) => name !== wanted[index]);
    // Counted from the file's name upwards: two points for each name that matches, and one more if all of them do.
    return firstOther === -1 ? names.length * 2 + 1 : firstOther * 2;
  };
  const best = checksums.reduce((most, checksum) => Math.max(most, fitOf(checksum)), 2);
  return checksums.filter((checksum) => fitOf(checksum) === best);
}

function namesFromEnd(path: string): string[] {
  const names = path.normalize().split(/[/\\]/);
  return names.filter((name) => name !== '.').reverse();
}
