// Writing files and links into a TempDir.
import { setMaxListeners } from 'node:events';
import { closeSync, constants, ftruncateSync, type Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { hasCode } from '../../base/errors.js';
import { isNodeStream } from '../../bytes/capture.js';
import { type Content, isSyncContent, type SyncContent, toBuffer } from '../../bytes/content.js';
import { OPEN_TO_REPLACE, SMALL_IO, usingDescriptorSync, writeAllSync } from '../../disk/descriptor.js';
import { type NewDraft, withDrafts } from '../../disk/drafts.js';
import { lstatIfExists } from '../../disk/identity.js';
import { followInside, makeFoldersInside } from '../../disk/inside.js';
import { makeLink, targetsFirst } from '../../disk/link.js';
import { chmodSync, chownSync, openSync, readFileSync, unlinkSync } from '../../runtime/fs.js';
import { asyncCall, runAsync, type Steps } from '../../runtime/steps.js';
import type { TreeItem } from '../tree.js';
import { writeWhole } from '../whole-file.js';
import { checkNewPath, clashError, entryAt, prepareFor } from './paths.js';

type FileItem = Extract<TreeItem, { type: 'file' }>;
type Signal = AbortSignal | undefined;

const OPEN_TO_WRITE: number = constants.O_WRONLY | (constants.O_NOFOLLOW ?? 0);

/** Writes `items` into `root`, which is new and empty. After a failure, the caller removes it. */
export function* fillWithItems(root: string, items: TreeItem[], signal: Signal): Steps {
  for (const { name } of items) checkNewPath(root, join(root, name));
  yield* makeFolders(root, items);
  yield* eachFile(items, signal, ({ name, content, mode }, stop) => writeNew(join(root, name), content, mode, stop));
  yield* makeLinks(root, items, ({ name }) => join(root, name));
}

/** Writes `items` into `root`, over the files and links that they meet. A name whose write fails stays as it was. */
export function* writeItems(root: string, items: TreeItem[], signal: Signal): Steps {
  const lookAt = (name: string): [path: string, replaced: Stats | undefined] => {
    const path = entryAt(root, join(root, name));
    const replaced = lstatIfExists(path, { bigint: false });
    if (replaced?.isDirectory()) throw clashError(path, true);
    return [path, replaced];
  };
  for (const { name } of items) checkNewPath(root, join(root, name));
  yield* withDraftsIn(root, function* (newDraft) {
    yield* eachFile(items, signal, (item, stop) => putFile(root, ...lookAt(item.name), item, newDraft, stop));
    yield* makeFolders(root, items);
  });
  yield* withDrafts((newDraft) =>
    makeLinks(root, items, ({ name }) => {
      const [path, replaced] = lookAt(name);
      return replaced ? newDraft(path) : path;
    }),
  );
}

/** Like `fs.writeFile`, but a failure leaves `path` as it was, and a hard link to the file keeps the old content. */
export function* writeFile(root: string, path: string, content: Content, signal: Signal): Steps {
  checkNewPath(root, path);
  const replaced = lstatIfExists(path, { bigint: false });
  // A FIFO is written to, and a folder gives EISDIR.
  if (replaced && !replaced.isFile()) return yield* writeWhole(path, content, { flags: OPEN_TO_REPLACE, signal });
  if (replaced?.nlink === 1 && replaced.size <= SMALL_IO && isSmall(content)) return rewriteInPlace(path, content);
  // Throws for a read-only file, as `fs.writeFile` does. The rename below would replace it regardless.
  if (replaced) closeSync(openSync(path, OPEN_TO_WRITE));
  yield* withDraftsIn(root, (newDraft) => putFile(root, path, replaced, { content }, newDraft, signal));
}

function isSmall(content: Content): content is SyncContent {
  return isSyncContent(content) && content.length <= SMALL_IO;
}

/** Overwrites a small file without replacing its inode, so that a watcher or an open descriptor sees the change. */
function rewriteInPlace(path: string, content: SyncContent): void {
  // Truncating comes last, so the file keeps its blocks, and the old content can be put back even on a full disk.
  const overwrite = (bytes: Buffer): void =>
    usingDescriptorSync(openSync(path, OPEN_TO_WRITE), (fd) => {
      writeAllSync(fd, bytes);
      ftruncateSync(fd, bytes.length);
    });
  const old = readFileSync(path);
  try {
    overwrite(toBuffer(content));
  } catch (error) {
    attempt(() => overwrite(old));
    throw error;
  }
}

function withDraftsIn(root: string, write: (newDraft: NewDraft) => Steps): Steps {
  // The path is checked again, since one of its folders may have been replaced by a link while a stream was arriving.
  return withDrafts(write, (path) => makeFoldersInside(root, followInside(root, dirname(path))));
}

function* putFile(
  root: string,
  path: string,
  replaced: Stats | undefined,
  { content, mode }: Pick<FileItem, 'content' | 'mode'>,
  newDraft: NewDraft,
  signal: Signal,
): Steps {
  // A small new file needs no draft: it is written in one synchronous call, and removed if that fails.
  if (!replaced && isSmall(content)) {
    prepareFor(root, path);
    return yield* writeNew(path, content, mode, signal);
  }
  const draft = newDraft(path);
  const oldFile = replaced?.isFile() ? replaced : undefined;
  yield* writeNew(draft, content, mode ?? (oldFile && oldFile.mode & 0o777), signal);
  if (oldFile) attempt(() => chownSync(draft, oldFile.uid, oldFile.gid));
}

/** A failure leaves no file. Without `mode`, the umask decides. */
function* writeNew(path: string, content: Content, mode: number | undefined, signal: Signal): Steps {
  try {
    yield* writeWhole(path, content, { flags: 'wx', mode: mode === undefined ? 0o666 : 0o600, signal });
    if (mode !== undefined) chmodSync(path, mode);
  } catch (error) {
    if (!hasCode(error, 'EEXIST')) attempt(() => unlinkSync(path));
    throw error;
  }
}

function* makeFolders(root: string, items: TreeItem[]): Steps {
  for (const { type, name } of items) {
    if (type !== 'directory') continue;
    makeFoldersInside(root, followInside(root, join(root, name)));
    yield 0;
  }
}

type WriteItem = (item: FileItem, signal: Signal) => Steps;

/**
 * Writes the files in order, except that streams which are fed from elsewhere, such as pipes and transforms, are read
 * side by side. One may be waiting for another: a child's stdout stops while its stderr is full.
 */
function* eachFile(items: TreeItem[], signal: Signal, write: WriteItem): Steps {
  const pipes: FileItem[] = [];
  for (const item of items) {
    if (item.type !== 'file') continue;
    if (isNodeStream(item.content) && 'write' in item.content) pipes.push(item);
    else {
      if (!isSyncContent(item.content)) yield* sideBySide(pipes.splice(0), signal, write);
      yield* write(item, signal);
    }
    yield 0;
  }
  yield* sideBySide(pipes, signal, write);
}

/** The first failure stops the others, and is thrown once they have ended. */
function* sideBySide(items: FileItem[], signal: Signal, write: WriteItem): Steps {
  if (items.length === 0) return;
  const failure = new AbortController();
  const stop = AbortSignal.any(signal ? [signal, failure.signal] : [failure.signal]);
  setMaxListeners(0, stop);
  const start = (item: FileItem): Promise<void> =>
    runAsync(write(item, stop), { signal: stop }).catch((error) => failure.abort(error));
  yield* asyncCall(() => Promise.all(items.map(start)));
  failure.signal.throwIfAborted();
}

/** Call it last, so that nothing is written through a link, and because Windows has to know what each leads to. */
function* makeLinks(root: string, items: TreeItem[], pathOf: (item: TreeItem) => string): Steps {
  const links = items.filter((item) => item.type === 'symlink');
  for (const link of targetsFirst(links, ({ target, name }) => [target, join(root, name)])) {
    makeLink(link.target, pathOf(link));
    yield 0;
  }
}
