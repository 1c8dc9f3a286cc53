import { realpathSync } from '../runtime/fs.js';
import { IS_WINDOWS } from '../runtime/system.js';

/** The absolute path with every link resolved. It throws if nothing is there. */
export function realPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch (error) {
    // On Windows the native call fails on RAM disks, on some mapped drives and on long paths.
    if (IS_WINDOWS) return realpathSync(path);
    throw error;
  }
}
