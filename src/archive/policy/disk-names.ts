import { crc32 } from 'node:zlib';

/** What the destination allows in names. */
export interface DiskRules {
  platform: NodeJS.Platform;
  ignoresCase: boolean;
}

const LONGEST_NAME = 255;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|com[0-9¹²³]|lpt[0-9¹²³])(?= *(\.|$))/i;

/** Whether the disk can take two different names for the same. */
export function canConfuseNames({ platform, ignoresCase }: DiskRules): boolean {
  return ignoresCase || platform === 'darwin' || platform === 'win32';
}

/** Equal for names that the disk takes for the same. It errs towards equal. */
export function diskKey(name: string, rules: DiskRules): string {
  // HFS+ also overlooks zero-width and direction marks.
  const normal =
    rules.platform === 'darwin'
      ? name.replace(/[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/g, '').normalize('NFD')
      : name;
  return rules.ignoresCase ? normal.toLowerCase().toUpperCase().normalize('NFD') : normal;
}

/** One part of a path, changed as little as the disk requires. */
export function allowedName(part: string, { platform }: DiskRules): string {
  let name = part;
  if (platform === 'win32') {
    name = name
      .replace(/[<>:"|?*\\]|[^ -\uffff]/g, '_')
      .replace(/[. ]$/, '_')
      .replace(WINDOWS_DEVICE, '$1_');
  }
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
