import { TempError } from '../base/errors.js';
import { badOption, pickOptions, refuseUnknownOptions } from '../base/options.js';
import { type Content, checkSize, consuming } from '../bytes/content.js';
import { Download } from './download.js';
import { checkTransferOptions, isRemote, isResponse, TRANSFER_OPTIONS, type TransferOptions } from './options.js';

/**
 * The work of `TempFile.download`. `create` is `TempFile.create`, and `fileKeys` are the options that it takes.
 * They are passed in because this module is loaded by that class.
 */
export function downloadToFile<F, O extends TransferOptions & { maxBytes?: number | undefined }>(
  source: URL | Request | Response,
  options: O,
  fileKeys: readonly string[],
  create: (options: O & { content: Content }) => Promise<F>,
): Promise<F> {
  return consuming([isResponse(source) ? source.body : undefined], async () => {
    checkSource(source);
    const ownKeys = fileKeys.filter((key) => key !== 'content');
    refuseUnknownOptions('TempFile.download', options, [...ownKeys, ...TRANSFER_OPTIONS]);
    checkTransferOptions(options);
    const download = new Download(source, options);
    const checkLimit = (bytes: number): void => checkSize(bytes, options.maxBytes ?? Infinity);
    return download.run(() => create({ ...pickOptions(options, ownKeys), content: download.chunks(checkLimit) }));
  });
}

/** A message shows no address, since that may hold a password or a token. */
function checkSource(source: unknown): void {
  if (isRemote(source) || isResponse(source)) return;
  const { then, protocol } = Object(source);
  if (typeof source === 'string') {
    throw new TempError('ERR_TEMP_OPTION', 'source is a string, and a string is never downloaded. Write new URL(…).');
  }
  if (typeof then === 'function') throw new TempError('ERR_TEMP_OPTION', 'source is a Promise. Write await fetch(…).');
  if (typeof protocol === 'string') throw badOption("The source URL's protocol", 'http: or https:', protocol);
  throw badOption('source', 'a URL, a Request or a Response', source);
}
