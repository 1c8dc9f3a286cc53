import type { Item } from '../item.js';

/** The file that says what an EPUB or an OpenDocument is. Readers look for its content at a fixed offset of the zip. */
export function isMimetype({ name, type }: Item): boolean {
  return name === 'mimetype' && type === 'file';
}

const MANIFEST = /^META-INF\/MANIFEST\.MF$/i;
/** Java's `JarInputStream` overlooks a manifest or a signature that does not come in this order, before all else. */
const START_OF_JAR: RegExp[] = [/^META-INF$/i, MANIFEST, /^META-INF\/([^/]+\.(SF|RSA|DSA|EC)|SIG-[^/]+)$/i];

/** In the order in which a folder is listed: by name, with a folder's contents right after it. */
export function sortedByName<T extends { name: string }>(entries: T[]): T[] {
  // NUL sorts before every character of a name, which a slash does not.
  const byKey = new Map(entries.map((entry) => [entry.name.replaceAll('/', '\0'), entry]));
  return [...byKey.keys()].sort().map((key) => byKey.get(key) as T);
}

/** Moves to the front what the readers of an EPUB, an OpenDocument or a jar need there. */
export function inOrderOfZip(items: Item[]): Item[] {
  let first = items.filter(isMimetype);
  if (first.length === 0 && items.some(({ name }) => MANIFEST.test(name))) {
    first = START_OF_JAR.flatMap((pattern) => items.filter(({ name }) => pattern.test(name)));
  }
  return first.length === 0 ? items : [...new Set([...first, ...items])];
}
