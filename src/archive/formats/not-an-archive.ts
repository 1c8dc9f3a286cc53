// Says what a file is instead, when it is no archive that tempscope reads.
import type { TempError } from '../../base/errors.js';
import type { ReadContext } from '../api/context.js';
import { hasAt, RAR_MAGIC, SEVEN_ZIP_MAGIC } from './signatures.js';

/** Formats that are recognised but not read. Each can hold a zip, which would otherwise be found and extracted. */
const OTHER_FORMATS: [position: number, magic: string, name: string][] = [
  // A plain RAR or 7z is read, so these two match only inside a compression, as in `.7z.gz`.
  [0, RAR_MAGIC, 'a RAR archive'],
  [0, SEVEN_ZIP_MAGIC, 'a 7z archive'],
  [0, '!<thin>\n', 'a thin ar archive, which holds only the paths of its files'],
  // These two are payloads of an RPM package.
  [0, '07070X', 'the payload of RPM 6 and of files over 4 GiB (use rpm2archive)'],
  [0, 'DLT3', 'the changes of a delta RPM'],
  [0, '\x89LZO', 'lzop-compressed data'],
  [0, 'LRZI', 'lrzip-compressed data'],
  [0, '\x04\x22\x4d\x18', 'LZ4-compressed data'],
  [0, '\x02\x21\x4c\x18', 'LZ4-compressed data'],
  [12, '\x04\x22\x4d\x18', 'LZ4-compressed data'],
  [0, 'MSCF\0\0\0\0', 'a CAB archive'],
  [0, 'xar!', 'a xar archive or macOS package'],
  [0, 'MSWIM\0\0\0', 'a WIM image'],
  [0, 'WLPWM\0\0\0', 'a WIM image'],
  [32_769, 'CD001', 'an ISO image'],
  [32_769, 'BEA01', 'an ISO image (UDF)'],
  [0, 'hsqs', 'a SquashFS image'],
  [7, '\0AI\x02', 'an AppImage'],
  [512, 'EFI PART', 'a disk image'],
  [0, '\xd0\xcf\x11\xe0\xa1\xb1', 'an old or encrypted Office document, or an MSI installer'],
  [0, '%PDF-', 'a PDF document'],
];

/** A file that ends in the middle of one of these signatures is an archive that has been cut short. */
const SIGNATURES: string[] = [
  RAR_MAGIC,
  SEVEN_ZIP_MAGIC,
  '\xfd7zXZ\0',
  'BZh9',
  '!<arch>\n',
  '\xed\xab\xee\xdb',
  '\x28\xb5\x2f\xfd',
];

const OTHER_FILES: [pattern: RegExp, name: string][] = [
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer (run `git lfs pull`)'],
  [
    /^\s*<(!doctype html|html|head|body|!--[\s\S]*<html|\?xml[\s\S]*<html|title|h1)/i,
    'an HTML page, perhaps an error page',
  ],
  [/^\s*<\?xml/, 'an XML document, perhaps an error response'],
  [/^\s*[[{]\s*["{]/, 'JSON, perhaps an error response'],
  [/^UEsDB/, 'a zip in Base64 (decode it first)'],
];

export function otherFormat(start: Buffer): string | undefined {
  return OTHER_FORMATS.find(([at, magic]) => hasAt(start, at, magic))?.[2];
}

export function isText(text: string): boolean {
  return /^[\t\n\r -~\x80-\uffff]+$/.test(text);
}

/** `codec` names the compression that `start` came out of, if any. */
export function notAnArchive(start: Buffer, context: ReadContext, codec?: string): TempError {
  const whole = start.toString('latin1', 0, 8);
  if (whole.length > 1 && SIGNATURES.some((signature) => signature !== whole && signature.startsWith(whole)))
    return context.corrupt('it is cut short (truncated) within its first bytes');
  if (!codec) return notReadable(describe(start), context);
  const file = `${/^(xz|lzip|LZMA)/.test(codec) ? 'an' : 'a'} ${codec} file`;
  const advice = 'A single compressed file is read only under a name such as notes.txt.gz.';
  return context.error('ERR_ARCHIVE_FORMAT', `is ${file} that holds ${describe(start)}, not a tar. ${advice}`);
}

export function notReadable(what: string, context: ReadContext): TempError {
  const advice = 'Pass a zip, tar, 7z, RAR, deb, RPM, ar or cpio file.';
  return context.error('ERR_ARCHIVE_FORMAT', `is ${what}, not an archive that tempscope reads. ${advice}`);
}

function describe(start: Buffer): string {
  const isUtf16 = start[0] === 0xff && start[1] === 0xfe;
  const text = isUtf16
    ? start.toString('utf16le', 2, 1024)
    : start.toString('latin1', 0, 1024).replace(/^\xef\xbb\xbf/, '');
  const known = otherFormat(start) ?? OTHER_FILES.find(([pattern]) => pattern.test(text))?.[1];
  return known ?? (isText(text) ? 'text' : start.length > 0 ? 'data of an unknown kind' : 'nothing');
}
