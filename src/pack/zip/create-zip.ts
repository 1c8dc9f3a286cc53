import { badOption, warnOfExtraArgument } from '../../base/options.js';
import { type SyncContent, toBuffer } from '../../bytes/content.js';
import { flattenTree, type SyncTree } from '../../resources/tree.js';
import { attributesOf, MADE_ON_UNIX } from './attributes.js';

/** The most that adm-zip can count. */
const MOST_ENTRIES = 0xffff;

/** A zip of strings and bytes, built in memory. For folders, streams or large data, use `streamZip`. */
export function createZip(tree: SyncTree): Buffer;
export function createZip(tree: SyncTree, extra?: unknown): Buffer {
  warnOfExtraArgument('createZip(tree)', extra);
  const items = flattenTree(tree, true);
  if (items.length > MOST_ENTRIES)
    throw badOption('The number of entries (use streamZip for more)', `at most ${MOST_ENTRIES}`, items.length);
  // Loaded here, so that nobody else pays for it.
  const AdmZip: typeof import('adm-zip') = require('adm-zip');
  const zip = new AdmZip(undefined, { noSort: true });
  for (const [index, item] of items.entries()) {
    const content = item.type === 'file' ? (item.content as SyncContent) : item.type === 'symlink' ? item.target : '';
    // Named afterwards, because addFile would turn a backslash in a name into a separator.
    const entry = zip.addFile(String(index), toBuffer(content));
    const name = item.type === 'directory' ? `${item.name}/` : item.name;
    // adm-zip also takes a name that ends in a backslash for a folder's, so the real name is written over a stand-in.
    // That relies on adm-zip keeping this buffer, which is why package.json names an exact version.
    entry.entryName = name.replace(/\\$/, '_');
    entry.rawEntryName.write(name);
    entry.header.made = MADE_ON_UNIX;
    entry.attr = attributesOf(item);
  }
  return zip.toBuffer();
}
