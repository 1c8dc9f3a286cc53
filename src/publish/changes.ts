// A plan lists the renames that publish something. It is written down before the first of them, and removed after
// the last, so that whoever finds one can undo it. docs/record-format.md describes the file.
import type { BigIntStats } from 'node:fs';
import { dirname, join, normalize, sep } from 'node:path';
import { attempt } from '../base/attempt.js';
import { systemError } from '../base/errors.js';
import { lstatIfExists } from '../disk/identity.js';
import { isInside } from '../disk/inside.js';
import { readFileSync, writeFileSync } from '../runtime/fs.js';

export const PLAN_FILE = 'plan.json';

/** Shows later whether what has a name is what we put there. Only what is not a folder has a size and a time. */
export interface Stamp {
  ino: string;
  born: string;
  size?: number;
  mtime?: number;
}

/** Moves `from` to `path`. With `backup` it replaces what is there in one rename, and otherwise the name must be free. */
export interface Put {
  op: 'put';
  path: string;
  from: string;
  stamp: Stamp;
  backup?: string;
  /** To set afterwards: a folder can be moved only while it may be written to. */
  mode?: number;
}

export type Change =
  | Put
  | { op: 'drop'; path: string; backup: string }
  | { op: 'mkdir'; path: string }
  | { op: 'rmdir'; path: string; mode: number; uid: number; gid: number }
  | { op: 'chmod'; path: string; before: number; after: number };

export interface Plan {
  /** The parent of the lock folder. Every step's `path` is inside it. */
  base: string;
  /** False on a disk such as exFAT, which stores no modes, and where a file's inode number can change. */
  isUnixDisk: boolean;
  steps: Change[];
}

/** The modes of an empty folder or file that only reserves a name for the rename that follows. */
export const PLACEHOLDER_FOLDER = 0o300;
export const PLACEHOLDER_FILE = 0o200;

export function stampOf(stats: BigIntStats): Stamp {
  const stamp: Stamp = { ino: String(stats.ino), born: String(stats.birthtimeNs) };
  if (!stats.isDirectory()) {
    stamp.size = Number(stats.size);
    stamp.mtime = Number(stats.mtimeMs);
  }
  return stamp;
}

export const baseOfWorkspace = (workspace: string): string => dirname(dirname(dirname(workspace)));

export function writePlan(workspace: string, plan: Plan): void {
  writeFileSync(join(workspace, PLAN_FILE), JSON.stringify(plan), { flag: 'wx', mode: 0o600 });
}

/** Returns nothing if there is no plan, or only the start of one: no step has been taken then. */
export function readPlan(workspace: string): { plan: Plan; written: BigIntStats } | undefined {
  const file = join(workspace, PLAN_FILE);
  const written = lstatIfExists(file);
  if (!written?.isFile()) return undefined;
  const text = readFileSync(file, 'utf8');
  const plan: Plan | undefined = attempt(() => JSON.parse(text));
  if (!plan) return undefined;
  if (typeof plan.base !== 'string' || !Array.isArray(plan.steps))
    throw systemError('EPERM', `${file} is damaged`, file);

  // Another container may have had the volume at another path.
  const [oldPrefix, base] = [join(plan.base, sep), baseOfWorkspace(workspace)];
  const moved = (path: string): string =>
    path === plan.base || path.startsWith(oldPrefix) ? join(base, path.slice(plan.base.length)) : path;
  const checked = (path: string): string => {
    if (normalize(path) !== path || !isInside(base, path))
      throw systemError('EPERM', `${file} names a path outside ${base}`, file);
    return path;
  };
  for (const step of plan.steps) {
    step.path = checked(moved(String(step.path)));
    if ('from' in step) step.from = moved(step.from);
    if ('backup' in step && step.backup !== undefined) step.backup = checked(moved(step.backup));
  }
  return { plan: { ...plan, base }, written };
}
