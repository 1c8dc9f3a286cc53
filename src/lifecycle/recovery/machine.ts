import { hostname } from 'node:os';
import { attempt } from '../../base/attempt.js';
import { shortHash } from '../../base/text.js';
import { outputOf } from '../../runtime/command.js';
import { readFileSync, statfsSync, statSync } from '../../runtime/fs.js';
import { runSync } from '../../runtime/steps.js';
import { IS_LINUX, IS_WINDOWS } from '../../runtime/system.js';

/** What `statfs` reports for ext2 to ext4, XFS, Btrfs, ZFS, F2FS, bcachefs, overlayfs and tmpfs. */
const LOCAL_FILE_SYSTEMS: readonly number[] = [
  0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0xca451a4e, 0x794c7630, 0x01021994,
];

/** The machine id on a local disk. Only one machine can use such a disk, so the id need not tell machines apart. */
export const localMachineId = (): string => shortHash(process.platform);

/** The machine id for names in `folder`. Host names change, so it includes one only where the disk may be shared. */
export function machineIdIn(folder: string): string {
  return attempt(() => isOnLocalDisk(folder)) ? localMachineId() : namedMachineId();
}

export function isThisMachine(id: string, folder: string): boolean {
  return id === machineIdIn(folder) || id === namedMachineId();
}

function namedMachineId(): string {
  const detail = IS_LINUX ? (attempt(() => readFileSync('/etc/machine-id', 'utf8').trim()) ?? '') : process.platform;
  return shortHash(`${attempt(hostname)}\n${detail}`);
}

function isOnLocalDisk(folder: string): boolean {
  if (IS_LINUX) return LOCAL_FILE_SYSTEMS.includes(statfsSync(folder).type >>> 0);
  if (process.platform === 'darwin') return isLocalOnMac(folder);
  // The jails of FreeBSD share a disk without seeing each other's processes, so there the host name has to decide.
  return IS_WINDOWS && statSync(folder).dev === statSync(process.env.SystemRoot as string).dev;
}

/** Whether `/sbin/mount` listed a volume as local, by device and type of file system. */
const macVolumes = new Map<string, boolean>();

/**
 * macOS has no fixed numbers for the types of file system, and Node does not expose `MNT_LOCAL`. So a disk is local if
 * it has the type of `/var`, or if `/sbin/mount` says so.
 */
function isLocalOnMac(folder: string): boolean {
  const { dev } = statSync(folder);
  const { type } = statfsSync(folder);
  if (type === statfsSync('/var').type) return true;
  const key = `${dev} ${type}`;
  const isLocal = macVolumes.get(key) ?? localMountPoints().some((path) => attempt(() => statSync(path).dev) === dev);
  macVolumes.set(key, isLocal);
  return isLocal;
}

/** From lines such as "/dev/disk4s1 on /Volumes/Work (hfs, local, journaled)". */
function localMountPoints(): string[] {
  const lines = runSync(outputOf('/sbin/mount')).split('\n');
  return lines.flatMap((line) => /^\/dev\/\S+ on (.+) \([^(]*\blocal\b[^(]*$/.exec(line)?.[1] ?? []);
}
