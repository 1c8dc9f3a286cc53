import { openArchive } from 'tempscope';

/** The names of an archive's entries, in its order. */
export async function namesIn(source) {
  await using archive = await openArchive(source);
  return archive.entries.map(({ name }) => name);
}
