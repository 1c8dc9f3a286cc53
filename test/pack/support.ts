import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { openArchive, pack, streamTar, streamZip, symlink } from 'tempscope';
import { needs } from '../support/needs.js';
import { inWork, plant } from '../support/sandbox.js';

/** The names of an archive's entries, in its order. */
export async function namesIn(source) {
  await using archive = await openArchive(source);
  return archive.entries.map(({ name }) => name);
}

export const MAKERS = {
  pack: async (source, options) =>
    fs.readFileSync((await pack(source, inWork('made.tgz'), { overwrite: true, ...options })).path),
  streamZip: async (source, options) => buffer(streamZip(source, options)),
  streamTar: async (source, options) => buffer(streamTar(source, options)),
};

function plantWithLinks(files, links) {
  needs('links');
  const source = plant('source', files);
  for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, inWork('source', name));
  return source;
}

export const SOURCES = {
  folder: (files, links) => (links ? plantWithLinks(files, links) : plant('source', files)),
  tree: (files, links = {}) => ({
    ...files,
    ...Object.fromEntries(Object.entries(links).map(([name, target]) => [name, symlink(target)])),
  }),
};
