import { isUtf8 } from 'node:buffer';
import { onDisk } from '../../disk/spelling.js';
import { walk } from '../../disk/walk.js';
import { readlinkSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';
import { parentOf, type SyncTree, TreeFile, TreeSymlink } from '../tree.js';
import { readBytes } from '../whole-file.js';
import { isOurOwnFolder } from './paths.js';

export function* listTree(root: string): Steps<string[]> {
  const names: string[] = [];
  // Lets the event loop run. Otherwise a loop that polls for a file would block the code that is to write it.
  yield 0;
  for (const { name } of walk(root, (found) => !isOurOwnFolder(found), { mayVanish: true })) {
    names.push(name);
    yield 0;
  }
  return names.sort();
}

/** Flat, with text as strings and a mode only on executables, so that it reads well and is the same on any umask. */
export function* snapshotTree(root: string, signal?: AbortSignal): Steps<SyncTree> {
  const nodes = new Map<string, SyncTree[string]>();
  for (const { name, path, stats } of walk(root, (found) => !isOurOwnFolder(found))) {
    if (stats.isDirectory()) nodes.set(name, {});
    else if (stats.isSymbolicLink()) nodes.set(name, new TreeSymlink(readlinkSync(onDisk(path))));
    else if (stats.isFile()) {
      const bytes = yield* readBytes(onDisk(path), signal, stats);
      const content = isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : bytes;
      nodes.set(name, stats.mode & 0o100 ? new TreeFile(content, stats.mode & 0o777) : content);
    } else continue;
    // Only an empty folder needs a key of its own.
    nodes.delete(parentOf(name));
    yield 0;
  }
  return Object.fromEntries(nodes);
}
