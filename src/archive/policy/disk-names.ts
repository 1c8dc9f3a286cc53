import { crc32 } from 'node:zlib';

/** What the destination allows in names. */
export interface DiskRules {
  platform: NodeJS.Platform;
  ignoresCase: boolean;
  /** On a disk that ignores case, what it still tells apart. NTFS and exFAT do so for all three, and APFS does not. */
  keepsApart?: {
    /** A letter and the several letters that it becomes in upper case, such as `ß` and `ss`. */
    expansions: boolean;
    /** `é` as one character, and as `e` with an accent after it. */
    compositions: boolean;
    /** The Turkish `ı` and `i`. */
    dotlessI: boolean;
  };
  /** True for a disk such as exFAT, which refuses the characters that Windows does on any system. */
  hasWindowsCharacters?: boolean;
}

const LONGEST_NAME = 255;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|com[0-9¹²³]|lpt[0-9¹²³])(?= *(\.|$))/i;

/** Whether two different names can mean one file on this disk. */
export function canConfuseNames({ platform, ignoresCase }: DiskRules): boolean {
  return ignoresCase || platform === 'darwin' || platform === 'win32';
}

/** Names that mean one file on this disk have the same key. Where that is unsure they get the same, and one is renamed. */
export function diskKey(name: string, rules: DiskRules): string {
  // HFS+ also overlooks zero-width and direction marks.
  const normal =
    rules.platform === 'darwin'
      ? name.replace(/[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/g, '').normalize('NFD')
      : name;
  if (!rules.ignoresCase) return normal;
  if (!/[^ -~]/.test(normal)) return normal.toUpperCase();
  const { expansions, compositions, dotlessI } = rules.keepsApart ?? {};
  const folded = normal.replace(/./gsu, (letter) => {
    if (letter === 'ı' && dotlessI) return letter;
    const lower = letter.toLowerCase();
    const upper = lower.toUpperCase();
    if (!expansions || upper.length === letter.length) return upper;
    return lower.length === letter.length ? lower : letter;
  });
  return compositions ? folded : folded.normalize('NFD');
}

/** One part of a path, changed as little as the disk requires. */
export function allowedName(part: string, { platform, hasWindowsCharacters }: DiskRules): string {
  let name = part;
  if (platform === 'win32' || hasWindowsCharacters)
    name = name.replace(/[<>:"|?*\\]|[^ -\uffff]/g, '_').replace(/[. ]$/, '_');
  if (platform === 'win32') name = name.replace(WINDOWS_DEVICE, '$1_');
  if (name.length <= LONGEST_NAME / 3) return name;
  // Linux counts bytes, so a name of 90 Chinese characters from Windows is too long for it.
  const lengthOf = (text: string): number =>
    platform === 'win32' || platform === 'darwin' ? text.length : Buffer.byteLength(text);
  if (lengthOf(name) <= LONGEST_NAME) return name;
  const ending = `~${crc32(part).toString(16).padStart(8, '0')}${extensionOf(name)}`;
  const stem = [...name.slice(0, LONGEST_NAME)];
  while (lengthOf(stem.join('') + ending) > LONGEST_NAME) stem.pop();
  return stem.join('') + ending;
}

export function numbered(name: string, count: number): string {
  const extension = extensionOf(name);
  return `${name.slice(0, name.length - extension.length)} (${count})${extension}`;
}

function extensionOf(name: string): string {
  return /(?<=.)\.[^.]{1,16}$/.exec(name)?.[0] ?? '';
}
