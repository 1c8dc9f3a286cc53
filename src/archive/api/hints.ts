// What to tell someone who calls an archive function as they would call adm-zip, extract-zip or tar.
import { hintForOptions, hintForValue } from '../../base/option-hints.js';

export function hintForSource(source: unknown): string | undefined {
  const { getEntries, file } = Object(source);
  if (typeof getEntries === 'function') return 'For an AdmZip, pass its toBuffer(), or the path that it was read from.';
  if (typeof file === 'string') return 'The archive is an argument of its own, as in extract(file, folder, options).';
  return hintForValue(source);
}

export function hintForDestination(functionName: string, destination: unknown): string | undefined {
  if (destination === undefined)
    return `Write ${functionName}(source, folder). For a temporary folder, use withExtractedZip or TempUnzip.`;
  const isOptions = destination !== null && Object.getPrototypeOf(destination) === Object.prototype;
  return isOptions && !('path' in (destination as object)) && !('href' in (destination as object))
    ? `The folder is an argument of its own: write ${functionName}(source, folder, options).`
    : undefined;
}

/** For a callback, password or folder that was passed in place of the options. `known` are the options of the call. */
export function hintForArchiveOptions(options: unknown, known: readonly string[]): string | undefined {
  if (typeof options === 'function') {
    const forBody = known.includes('prefix') ? ', or use withExtractedZip(source, body)' : '';
    return `There is no callback: await the result${forBody}.`;
  }
  if (typeof options !== 'string') return hintForOptions(options, []);
  const forFolder = known.includes('prefix')
    ? ' To extract into a folder of your own, use extract(source, folder).'
    : '';
  return `A password goes in { password }.${forFolder}`;
}

/** Whether a string holds an archive's bytes, as text or in Base64, where a path was expected. */
export function isArchiveAsText(source: string): boolean {
  return (
    (source.startsWith('PK') && source.includes('\0')) ||
    (source.length > 255 && /^(UEsDB|H4sI)[\w+/=\s-]+$/.test(source))
  );
}
