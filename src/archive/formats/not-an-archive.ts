import type { TempError } from '../../base/errors.js';
import type { ReadContext } from '../api/context.js';

/** These can hold a stored zip, which must not be mistaken for the whole. */
const OTHER_ARCHIVES: [magic: string, name: string][] = [
  ['Rar!\x1a\x07', 'a RAR archive'],
  ['7z\xbc\xaf\x27\x1c', 'a 7z archive'],
  ['\x89LZO', 'lzop-compressed'],
  ['LRZI', 'lrzip-compressed'],
  ['\xed\xab\xee\xdb', 'an RPM package'],
  ['07070', 'a cpio archive'],
  ['\x04\x22\x4d\x18', 'LZ4-compressed'],
  ['MSCF\0\0\0\0', 'a CAB archive'],
  ['!<arch>\n', 'an ar archive or Debian package'],
  ['xar!', 'a xar archive or macOS package'],
];

/** Those of the formats that are read. */
const SIGNATURES: string[] = ['Rar!\x1a\x07', '7z\xbc\xaf\x27\x1c', '\xfd7zXZ\0', 'BZh9', '\x28\xb5\x2f\xfd'];

const OTHER_FILES: [pattern: RegExp, name: string][] = [
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer (run `git lfs pull`)'],
  [
    /^\s*<(!doctype html|html|head|body|!--[\s\S]*<html|\?xml[\s\S]*<html|title|h1)/i,
    'an HTML page, perhaps an error page',
  ],
  [/^\s*<\?xml/, 'an XML document, perhaps an error response'],
  [/^\s*[[{]\s*["{]/, 'JSON, perhaps an error response'],
  [/^%PDF-/, 'a PDF document'],
  [/^UEsDB/, 'a zip in Base64 (decode it first)'],
  [/^\xd0\xcf.\xe0\xa1\xb1/, 'an old or encrypted Office document, or an MSI installer'],
  [/^PK/, 'a zip'],
];

export function otherArchive(head: Buffer): string | undefined {
  const start = head.toString('latin1', 0, 8);
  return OTHER_ARCHIVES.find(([magic]) => start.startsWith(magic))?.[1];
}

/** `codec` names the compression that `head` came out of, if any. */
export function notAnArchive(head: Buffer, context: ReadContext, codec?: string): TempError {
  const whole = head.toString('latin1', 0, 8);
  if (whole.length > 1 && SIGNATURES.some((signature) => signature !== whole && signature.startsWith(whole)))
    return context.corrupt('it is cut short (truncated) within its first bytes');
  const isUtf16 = head[0] === 0xff && head[1] === 0xfe;
  const text = isUtf16
    ? head.toString('utf16le', 2, 1024)
    : head.toString('latin1', 0, 1024).replace(/^\xef\xbb\xbf/, '');
  const known = otherArchive(head) ?? OTHER_FILES.find(([pattern]) => pattern.test(text))?.[1];
  const isText = /^[\t\n\r -~\x80-\uffff]+$/.test(text);
  const what = known ?? (isText ? 'text' : head.length > 0 ? 'data of an unknown kind' : 'nothing');
  const verdict = codec
    ? `is ${/^(xz|lzip|LZMA)/.test(codec) ? 'an' : 'a'} ${codec} file that holds ${what}, not a tar. A single compressed file is read only under a name such as notes.txt.gz.`
    : `is ${what}, not an archive that tempscope reads. Pass a zip, a tar, a 7z or a RAR archive.`;
  return context.error('ERR_ARCHIVE_FORMAT', verdict);
}
