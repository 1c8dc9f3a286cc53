// What can be wrong with a link: one that is kept may lead outside, and one that is followed may loop or dangle.
import { followLinks } from '../../archive/policy/links.js';
import { TempError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { warn } from '../../runtime/host.js';
import type { Steps } from '../../runtime/steps.js';
import type { PackRequest } from '../arguments.js';
import type { Item } from '../item.js';

/** How many links one path may lead through before it counts as a loop, as on Linux. */
export const MOST_LINKS_IN_A_PATH = 40;

const ADVICE = "Leave it out with filter, or pack links as they are with symlinks: 'keep'.";

export function loopError(entry: string, path?: string): TempError {
  const message = `Cannot follow ${quote(entry)}: the links make a loop. ${ADVICE}`;
  return new TempError('ERR_TEMP_PATH', message, { path, entry });
}

export function deadLinkError(entry: string, path?: string, cause?: unknown): TempError {
  const message = `Cannot follow the link ${quote(entry)}: what it leads to does not exist. ${ADVICE}`;
  return new TempError('ERR_TEMP_PATH', message, { path, entry, cause });
}

/** `onWarning` hears of each such link. A process warning is given once, since a folder may have thousands. */
export function* warnOfLinksToOutside(items: Item[], { onWarning }: PackRequest): Steps {
  const targets = new Map<string, string>();
  for (const { name, linkTarget } of items) if (linkTarget) targets.set(name, linkTarget.toString());
  const messages: string[] = [];
  for (const [name, target] of targets) {
    yield 0;
    if (!leadsOutside(name, targets)) continue;
    const message = `The link ${quote(name)} leads to ${quote(target)}, outside what is packed, so it will dangle where the archive is opened. Pack what it leads to with symlinks: 'follow', or confirm it with symlinks: 'keep'.`;
    onWarning?.({ code: 'LINK_LEADS_OUTSIDE', message, entry: name });
    messages.push(message);
  }
  if (onWarning || messages.length === 0) return;
  const others = messages.length > 1 ? ` The same holds for ${messages.length - 1} more.` : '';
  warn(messages[0] + others, 'LINK_LEADS_OUTSIDE');
}

function leadsOutside(link: string, targets: Map<string, string>): boolean {
  let hops = 0;
  const readLink = (name: string): string | undefined => {
    const target = targets.get(name);
    // A loop is cut short, since it does not lead outside. A Windows drive is as absolute as a slash.
    return target === undefined || ++hops > MOST_LINKS_IN_A_PATH ? undefined : target.replace(/^[a-z]:[\\/]/i, '/');
  };
  return followLinks(link, readLink) === undefined;
}
