// `TempFile.download`. It is added to the class here, so that `resources/` knows nothing of downloads.
import { TempError } from '../base/errors.js';
import { badOption, pickOptions, refuseUnknownOptions } from '../base/options.js';
import { consuming } from '../bytes/capture.js';
import { type Content, checkSize } from '../bytes/content.js';
import { FILE_OPTIONS, type FileNaming, type FileOptions, TempFile } from '../resources/temp-file.js';
import { checkTransferOptions, isRemote, isResponse, TRANSFER_OPTIONS, type TransferOptions } from './options.js';

/** Options of {@link TempFile.download}. */
export type TempFileDownloadOptions = Omit<FileOptions<Content>, 'content'> & FileNaming & TransferOptions;

declare module '../resources/temp-file.js' {
  namespace TempFile {
    /** Downloads `source` into a new file, and tries again if the network fails. A failure or abort leaves nothing. */
    function download(source: URL | Request | Response, options?: TempFileDownloadOptions): Promise<TempFile>;
  }
}

/** The class itself. It is exported through this constant, so that a bundler which keeps it keeps `download` too. */
export const PublicTempFile: typeof TempFile = Object.assign(TempFile, { download });

function download(source: URL | Request | Response, options: TempFileDownloadOptions = {}): Promise<TempFile> {
  return consuming([isResponse(source) ? source.body : undefined], async () => {
    checkSource(source);
    const fileKeys = FILE_OPTIONS.filter((key) => key !== 'content');
    refuseUnknownOptions('TempFile.download', options, [...fileKeys, ...TRANSFER_OPTIONS]);
    checkTransferOptions(options);
    const { Download } = await import('./download.js');
    const transfer = new Download(source, options);
    const checkLimit = (bytes: number): void => checkSize(bytes, options.maxBytes ?? Infinity);
    const fileOptions = pickOptions(options, fileKeys);
    return transfer.run(() => TempFile.create({ ...fileOptions, content: transfer.chunks(checkLimit) }));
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
