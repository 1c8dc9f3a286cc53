// `tempscope/core`: everything but archives, for a bundler that cannot drop what a `require` does not use.
/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export { TempError, type TempErrorCode } from './base/errors.js';
export type { Content, SyncContent } from './bytes/content.js';
export type { DownloadProgress, TransferOptions } from './download/options.js';
export { PublicTempFile as TempFile, type TempFileDownloadOptions } from './download/temp-file.js';
export { configure, disposeAll, disposeAllSync, leftovers } from './lifecycle/claims/process-api.js';
export type { SweepResult } from './lifecycle/recovery/sweep-records.js';
export type { Leftover, Settings } from './lifecycle/types.js';
export type { KeepOnErrorOption } from './resources/body.js';
export type { DisposeTarget, DisposeWithOptions } from './resources/dispose-with.js';
export type { TemplateEntry } from './resources/folder/copy-in.js';
export type { TreeDiff } from './resources/folder/read-tree.js';
export type { PersistOptions } from './resources/persist-options.js';
export type { Lease, ReadStreamOptions, TempResource } from './resources/resource.js';
export {
  type CopyOptions,
  TempDir,
  type TempDirOptions,
  type TempDirSyncOptions,
  withTempDir,
  withTempDirSync,
} from './resources/temp-dir.js';
export {
  type TempFileOptions,
  type TempFileSyncOptions,
  withTempFile,
  withTempFileSync,
} from './resources/temp-file.js';
export { TempScope, withTempScope } from './resources/temp-scope.js';
export { TempSpool, type TempSpoolOptions } from './resources/temp-spool.js';
export { file, type SyncTree, symlink, type Tree, type TreeFile, type TreeSymlink } from './resources/tree.js';
export { type SweepOptions, sweep } from './sweep.js';
