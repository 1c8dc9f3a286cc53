import { basename, dirname, isAbsolute, join, normalize } from 'node:path';
import { attempt } from '../../base/attempt.js';
import type { Identity } from '../../disk/identity.js';
import { IS_WINDOWS } from '../../runtime/system.js';
import { isSocketSuffix } from './liveness-socket.js';
import { machineIdIn } from './machine.js';
import { type Owner, type ProcessIdentity, thisProcess } from './owner.js';
import { THREAD_SUFFIX } from './thread-file.js';

// Versions 1 and 2, as docs/record-format.md describes them. Every later release must still read both.

/** One line of a record file. The last line for a path is the one that counts. */
export type RecordLine = {
  /** An absolute path. A record that is stored in the resource's parent folder has only the resource's name. */
  path: string;
  /** The resource lies beside the record folder. A reader in another container may have that under another path. */
  beside?: boolean;
  /** Only in the first line: the identity of the record file itself, which tells the original from a copy. */
  record?: Identity;
} & (
  | { op: 'begin' | 'release' }
  | ({ op: 'own' | 'expire'; givenTo?: number } & Identity)
  | ({ op: 'swap'; name: string; next: Identity } & Identity)
);

/**
 * The files that one thread has made in a record folder or a lock folder. Each is named `<stem>.<suffix>`, and the stem
 * identifies the machine, process and thread.
 */
export interface OwnerFiles {
  owner: Owner;
  folder: string;
  stem: string;
  token: string;
  /** The suffixes of all these files except the liveness file. */
  suffixes: string[];
  /** The path of its liveness socket, or on Windows of its thread file. */
  livenessFile?: string;
}

export const RECORD_SUFFIX = 'jsonl';
/** The suffix of a new version of the record, until it is renamed over the old one. */
export const DRAFT_SUFFIX = 'jsonl.new';
/** The record of something that `keepOnError` kept. */
export const KEPT_SUFFIX = 'kept.jsonl';

const NAME = /^(v[12]-([\da-f]+)-([\da-f]+)-([\d.]+)-([1-9]\d{0,9})-(\d+)-([\da-f]{8})(?:-\d+)?)(?:\.(.+))?$/;

export function recordFolder(home: string): string {
  return join(home, IS_WINDOWS ? '.tempscope' : `.tempscope-${process.geteuid?.()}`);
}

/** Whether `name` is that of some user's record folder. It is never part of what is listed, copied, packed or published. */
export function isRecordFolderName(name: string): boolean {
  return /^\.tempscope-\d+$/.test(name) || (IS_WINDOWS && name === '.tempscope');
}

/** The name of the folder in which publishing calls keep their locks and their unfinished files. */
export const LOCK_FOLDER = '.tempscope-publish';

export function isLockFolderName(name: string): boolean {
  return /^\.tempscope-publish(-\d+)?$/i.test(name);
}

/** A publisher's workspace is `<lock folder>/<stem>/<number>`. Returns the lock folder if `path` is one. */
export function lockFolderOfWorkspace(path: string): string | undefined {
  const folder = dirname(dirname(path));
  return isLockFolderName(basename(folder)) && NAME.test(basename(dirname(path))) ? folder : undefined;
}

/** How the stems of all this process's threads start, on the disk that holds `folder`. */
export function processPrefix(folder: string): string {
  return `v2-${machineIdIn(folder)}${processPart(thisProcess())}`;
}

/** The part of a stem that is the same on every disk. The thread's token follows it. */
export function processPart({ boot, space, pid, start }: ProcessIdentity): string {
  return `-${boot}-${space}-${pid}-${start}-`;
}

/** Sorts the `names` in `folder` by who made them. Names of an unknown form or version are left out. */
export function groupByOwner(folder: string, names: string[]): OwnerFiles[] {
  const found = new Map<string, OwnerFiles>();
  for (const name of names) {
    const [, stem, host = '', boot = '', space = '', pid, start, token = '', suffix = ''] = NAME.exec(name) ?? [];
    if (!stem) continue;
    const owner: Owner = { host, boot, space, pid: Number(pid), start: Number(start) };
    const files = found.get(stem) ?? { owner, folder, stem, token, suffixes: [] };
    found.set(stem, files);
    if (isSocketSuffix(suffix) || suffix === THREAD_SUFFIX) files.livenessFile = join(folder, name);
    else files.suffixes.push(suffix);
  }
  return [...found.values()];
}

export function pathIn({ folder, stem }: { folder: string; stem: string }, suffix: string): string {
  return join(folder, suffix ? `${stem}.${suffix}` : stem);
}

/** The part of a resource's name that ties it to its owner's records. */
export function nameMark(token: string, randomHex: string): string {
  return `ts${token}${randomHex}`;
}

/** A token is eight random digits that tell the threads of a process apart. */
export const tokenOfMark = (mark: string): string => mark.slice(2, 10);

/** Whether some process made `path` as a resource, so that its name is a random one. */
export const hasAnyMark = (path: string): boolean => bearsMark(path, '[0-9a-f]{8}');

export function bearsMark(path: string, token: string): boolean {
  return new RegExp(nameMark(token, '[0-9a-f]{12}')).test(basename(path));
}

export function formatLine(line: RecordLine): string {
  return `${JSON.stringify(line)}\n`;
}

export function parseLine(text: string): RecordLine | undefined {
  const line: RecordLine | undefined = attempt(() => JSON.parse(text));
  if (typeof line?.path !== 'string') return undefined;
  if (isBaseName(line.path)) line.beside = true;
  else if (!isAbsolute(line.path) || normalize(line.path) !== line.path) return undefined;
  if (line.record !== undefined && !isIdentity(line.record)) return undefined;
  switch (line.op) {
    case 'begin':
    case 'release':
      return line;
    case 'own':
    case 'expire':
      return isIdentity(line) ? line : undefined;
    case 'swap':
      return isIdentity(line) && isIdentity(line.next) && isBaseName(line.name) ? line : undefined;
    default:
      return undefined;
  }
}

function isIdentity(value: Identity | undefined): boolean {
  return [value?.ino, value?.born].every((part) => typeof part === 'string' && /^-?\d+$/.test(part));
}

function isBaseName(name: unknown): boolean {
  return typeof name === 'string' && name === basename(name) && !['', '.', '..'].includes(name);
}
