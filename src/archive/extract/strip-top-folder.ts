import { join } from 'node:path';
import { lstatIfExists } from '../../disk/identity.js';
import { rename } from '../../disk/rename.js';
import { mkdirSync, readdirSync, rmdirSync, rmSync } from '../../runtime/fs.js';
import type { Steps } from '../../runtime/steps.js';

/**
 * Makes what the folder `top` holds the whole content of `root`. An archive without an index shows only at its end
 * whether `strip: 'auto'` applies. No link has been made by then.
 */
export function* stripTopFolder(root: string, top: string): Steps {
  // It may hold an entry of its own name, so it moves aside first.
  const asideName = `.top-${Math.random().toString(36).slice(2)}`;
  const aside = join(root, asideName);
  // It is missing if `filter` took nothing from it.
  if (lstatIfExists(join(root, top))) rename(join(root, top), aside);
  else mkdirSync(aside);
  // Only Mac metadata can lie beside it.
  for (const name of readdirSync(root)) {
    if (name !== asideName) rmSync(join(root, name), { recursive: true });
    yield 0;
  }
  for (const name of readdirSync(aside)) {
    rename(join(aside, name), join(root, name));
    yield 0;
  }
  rmdirSync(aside);
}
