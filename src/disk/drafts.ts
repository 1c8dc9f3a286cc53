// A draft is a file that is written under a hidden name, and renamed to its real one once it is whole. So a failure
// leaves the real name as it was, the old content can be read meanwhile, and a hard link to it keeps that content.
import { dirname, join } from 'node:path';
import { attempt } from '../base/attempt.js';
import { unlinkSync } from '../runtime/fs.js';
import type { Steps } from '../runtime/steps.js';
import { lstatIfExists } from './identity.js';
import { renameWhenFree } from './rename.js';
import { onDisk } from './spelling.js';

/** Returns the path of a draft for `destination`, which the caller then creates. */
export type NewDraft = (destination: string) => string;

const openDrafts = new Set<string>();
let draftCount = 0;

export function draftPathIn(folder: string): string {
  return join(folder, `.tempscope-draft-${Math.random().toString(36).slice(2)}-${draftCount++}`);
}

/** Whether this thread is writing a draft at `path` right now. */
export function isDraft(path: string): boolean {
  return openDrafts.has(path);
}

/**
 * Runs `write`, and then renames all its drafts, or removes them if it failed. `beforeRename` has to make the folders
 * that lead to a destination, if they may be missing.
 */
export function* withDrafts(write: (newDraft: NewDraft) => Steps, beforeRename?: (destination: string) => void): Steps {
  const destinations = new Map<string, string>();
  const newDraft: NewDraft = (destination) => {
    // The destination's folder may not exist yet, so the draft goes in the nearest folder that does.
    let folder = dirname(destination);
    while (!lstatIfExists(onDisk(folder))?.isDirectory() && folder !== dirname(folder)) folder = dirname(folder);
    const draft = draftPathIn(folder);
    openDrafts.add(draft);
    destinations.set(draft, destination);
    return draft;
  };
  try {
    yield* write(newDraft);
    for (const [draft, destination] of destinations) {
      beforeRename?.(destination);
      yield* renameWhenFree(onDisk(draft), onDisk(destination));
    }
  } catch (error) {
    for (const draft of destinations.keys()) attempt(() => unlinkSync(onDisk(draft)));
    throw error;
  } finally {
    for (const draft of destinations.keys()) openDrafts.delete(draft);
  }
}
