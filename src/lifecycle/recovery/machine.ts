import { hostname } from 'node:os';
import { attempt } from '../../base/attempt.js';
import { shortHash } from '../../base/text.js';
import { readFileSync, statfsSync, statSync } from '../../runtime/fs.js';
import { IS_LINUX } from '../../runtime/system.js';

/** What `statfs` reports for ext2 to ext4, XFS, Btrfs, ZFS, F2FS, bcachefs, overlayfs and tmpfs. */
const LOCAL_FILE_SYSTEMS: readonly number[] = [
  0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0xca451a4e, 0x794c7630, 0x01021994,
];

/** The id of whichever machine a disk is attached to. A disk is attached to one machine at a time. */
export const localMachineId = (): string => shortHash(process.platform);

/** How this machine signs what it writes in `folder`. Host names change, so one is used only where the disk may be shared. */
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
  // Elsewhere the type of a file system has no fixed number, but the system's own disk is surely local.
  // The jails of FreeBSD share that disk without seeing each other's processes, so there the host name has to decide.
  const systemFolder = { darwin: '/var', win32: process.env.SystemRoot }[process.platform as string];
  return systemFolder !== undefined && statSync(folder).dev === statSync(systemFolder).dev;
}
