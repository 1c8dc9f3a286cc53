import { lstatSync, readdirSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { lstatIfExists } from '../disk/identity.js';
import { existsError, placeExclusively, rename, tryHardLink } from '../disk/move.js';
import type { Steps } from '../disk/steps.js';
import { attempt, TempError } from '../errors.js';

interface Move {
  from: string;
  to: string;
  isFolder: boolean;
  replaces: boolean;
}

/** Moves a staged tree into a folder that may hold the user's own files, all or nothing. */
export class Merge {
  readonly #backups: string;
  readonly #moves: Move[] = [];
  readonly #undoSteps: (() => void)[] = [];
  /** True if an undo failed, so that the backups may be the only copies. */
  needsBackups = false;

  /** What gets replaced waits in the folder `backups`. */
  constructor(backups: string) {
    this.#backups = backups;
  }

  /** Finds every clash before anything moves. A link is never looked through, so it is never written through. */
  *plan(staged: string, destination: string, overwrite: boolean): Steps {
    for (const child of readdirSync(staged, { withFileTypes: true })) {
      const from = join(staged, child.name);
      const to = join(destination, child.name);
      const existing = lstatIfExists(to);
      if (existing?.isDirectory()) {
        if (!child.isDirectory()) {
          throw new TempError(
            'ERR_TEMP_EXISTS',
            `${to} is a folder, where the archive has a file. Move it away first.`,
            { path: to },
          );
        }
        yield* this.plan(from, to, overwrite);
      } else if (existing && !overwrite) throw existsError(to);
      else this.#moves.push({ from, to, isFolder: child.isDirectory(), replaces: existing !== undefined });
      yield 0;
    }
  }

  *apply(): Steps {
    for (const [index, { from, to, isFolder, replaces }] of this.#moves.entries()) {
      yield 0;
      const backup = join(this.#backups, String(index));
      // With a second name as the backup, the file is replaced in one step and is never missing.
      const inOneStep = replaces && !isFolder && lstatSync(to).isFile() && tryHardLink(to, backup);
      if (inOneStep) rename(from, to);
      else if (replaces) rename(to, backup);
      if (replaces) this.#undoSteps.push(() => rename(backup, to));
      if (inOneStep) continue;
      placeExclusively(from, to);
      this.#undoSteps.push(() => (isFolder ? rename(to, from) : unlinkSync(to)));
    }
    this.#undoSteps.length = 0;
  }

  /** Synchronous, so that it also works from an exit hook. */
  undo(): void {
    for (const step of this.#undoSteps.splice(0).reverse()) {
      const undone = attempt(() => {
        step();
        return true;
      });
      if (!undone) this.needsBackups = true;
    }
  }
}
