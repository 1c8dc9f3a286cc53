import { fstatSync } from 'node:fs';
import { attempt } from '../../base/attempt.js';
import { hostProcess } from '../../runtime/host.js';
import { IS_WINDOWS } from '../../runtime/system.js';

const STREAMS = ['stdin', 'stdout', 'stderr'] as const;

/**
 * Puts the terminal and the pipes back in the modes that the next program expects. Node's own signal handler would do
 * this, but the first listener for a signal replaces that handler for good.
 */
export function restoreStdio(): void {
  attempt(leaveRawMode);
  if (!IS_WINDOWS) for (const [fd, name] of STREAMS.entries()) attempt(() => makePipeBlocking(fd, name));
}

function leaveRawMode(): void {
  const { isatty } = hostProcess.getBuiltinModule('node:tty');
  if (isatty(0) && hostProcess.stdin.isRaw) hostProcess.stdin.setRawMode(false);
}

/** Node makes a pipe non-blocking for everyone who shares it, and most programs then fail with EAGAIN. */
function makePipeBlocking(fd: number, name: (typeof STREAMS)[number]): void {
  const stats = fstatSync(fd);
  if (!stats.isFIFO() && !stats.isSocket()) return;
  // Node has no public call for this. Where the private one is missing, the pipe stays as it is.
  (hostProcess[name] as { _handle?: { setBlocking?(blocking: boolean): void } })._handle?.setBlocking?.(true);
}
