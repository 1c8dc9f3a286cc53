import type { ArchiveEntry } from '../archive/types.js';

/** For entries that have no mode of their own. */
export const USUAL_MODE: Record<ArchiveEntry['type'], number> = { file: 0o644, directory: 0o755, symlink: 0o777 };
