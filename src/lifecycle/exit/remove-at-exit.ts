import { messageOf } from '../../base/errors.js';
import { endChildren } from '../../runtime/end-child.js';
import { tell } from '../../runtime/host.js';
import { runSync } from '../../runtime/steps.js';
import type { Leftover, Owned, Settings } from '../types.js';

/** Once the exit has taken this long, a busy file is no longer tried again. */
const RETRY_SECONDS = 3;

/** Several hooks can lead here in one exit, but each resource is reported once and tried once. */
const reported = new WeakSet<Owned>();
const tried = new WeakSet<Owned>();

export function removeAtExit(owned: Set<Owned>, settings: Settings): void {
  for (const resource of [...owned]) {
    if (reported.has(resource) || resource.isVacated) continue;
    reported.add(resource);
    report(resource.describe(), settings);
  }
  // All child processes end before anything is removed, since a child may write to other resources than its own.
  runSync(endChildren([...owned].flatMap((resource) => resource.childEnders ?? [])));
  const deadline = process.uptime() + RETRY_SECONDS;
  // The set is read again, since `onLeftover` may have kept resources or made new ones.
  for (const resource of [...owned].reverse()) {
    if (tried.has(resource)) continue;
    tried.add(resource);
    try {
      resource.removeSync(process.uptime() < deadline);
    } catch (error) {
      tell(messageOf(error));
    }
  }
}

function report(row: Leftover, { trace, onLeftover }: Settings): void {
  if (trace) tell(`${row.path} was never disposed`, row.stack);
  try {
    onLeftover?.(row);
  } catch (error) {
    tell(`onLeftover threw: ${messageOf(error)}`);
  }
}
