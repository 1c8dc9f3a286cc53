import type { ArchiveOptions } from '../archive/types.js';
import { formatBytes } from '../base/text.js';

const { stderr } = process;
export const IS_TERMINAL: boolean = stderr.isTTY === true && process.env.TERM !== 'dumb';
const FIRST_DRAW_SECONDS = 0.3;
const REDRAW_SECONDS = 0.1;
const BAR_WIDTH = 24;
let isShown = false;

/** The callbacks that draw a bar, or none if stderr is not a terminal. Quick work never shows one. */
export function progressBar(): Pick<ArchiveOptions, 'onProgress' | 'onDownload'> {
  if (!IS_TERMINAL) return {};
  let due = process.uptime() + FIRST_DRAW_SECONDS;
  let isDownloading = false;
  const draw = (bytes: number, totalBytes: number | undefined, detail: string): void => {
    if (process.uptime() < due) return;
    due = process.uptime() + REDRAW_SECONDS;
    const share = totalBytes ? Math.min(bytes / totalBytes, 1) : undefined;
    const bar =
      share === undefined
        ? ''
        : `[${'#'.repeat(share * BAR_WIDTH).padEnd(BAR_WIDTH, '-')}] ${Math.floor(share * 100)}% `;
    stderr.write(`\r${`${bar}${formatBytes(bytes)}${detail}`.slice(0, (stderr.columns || 80) - 1)}\x1b[K`);
    isShown = true;
  };
  let isExtracting = false;
  return {
    // A tar is downloaded and extracted at once. It has no total of its own, so the download is shown if that has one.
    onDownload({ bytes, totalBytes }): void {
      isDownloading = bytes < (totalBytes ?? 0);
      if (isDownloading || !isExtracting) draw(bytes, totalBytes, ' downloaded');
    },
    onProgress({ entries, bytes, totalBytes }): void {
      isExtracting = true;
      if (!isDownloading) draw(bytes, totalBytes, `, ${entries} entries`);
    },
  };
}

export function clearProgress(): void {
  if (isShown) stderr.write('\r\x1b[K');
  isShown = false;
}
