// Each function checks its arguments, and only then loads the code that does the work.
export { extract, extractSync } from './api/extract.js';
export { type ExtractOnceResult, extractOnce } from './api/extract-once.js';
export { openArchive, openEntry, withEntry } from './api/open-archive.js';
export { openPath } from './api/open-path.js';
export { TempUnzip, type TempUnzipOptions, withExtractedZip, withExtractedZipSync } from './api/temp-unzip.js';
export type {
  Archive,
  ArchiveEntry,
  ArchiveLimits,
  ArchiveOptions,
  ArchiveProgress,
  ArchiveSource,
  ArchiveWarning,
  AsFile,
  EntryChanges,
  ExtractOnceOptions,
  ExtractOptions,
  ExtractResult,
  SyncArchiveSource,
} from './types.js';
