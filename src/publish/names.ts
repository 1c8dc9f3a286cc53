import { dirname } from 'node:path';
import { isRecordFolderName } from '../lifecycle/recovery/record-format.js';

/** How the name starts under which an undo sets aside what it cannot put back. */
export const SAVED_PREFIX = '.tempscope-saved-';

/** The file in a folder that `extractOnce` has begun to fill in place. A copy or an archive of the folder carries it. */
export const UNFINISHED_MARK = '.tempscope-unfinished';

/** Whether `name` is a lock folder, a backup that was set aside, or a leftover workspace. None is ever published. */
export function isPublishingName(name: string): boolean {
  return /^\.tempscope-(publish(-\d+)?$|saved-[\da-f]{8}-|ts[\da-f]{20}$)/i.test(name);
}

export const isOurName = (name: string): boolean => isPublishingName(name) || isRecordFolderName(name);

/** A workspace is `<base>/<lock folder>/<stem>/<number>`. */
export const baseOfWorkspace = (workspace: string): string => dirname(dirname(dirname(workspace)));
