// The rows in which Node's own speed matters most, on the newest Node that .ci/tools has.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import {
  against,
  archiveOf,
  BSDTAR,
  compare,
  GNU_TAR,
  ms,
  SEVEN_ZIP,
  TEMPSCOPE,
  TMPFS,
  table,
} from '../harness/index.mjs';
import { PACKING, ZIP } from './packing.mjs';
import { REMOVING } from './startup.mjs';

export const order = 32;

const node = join(import.meta.dirname, '../../.ci/tools/node_modules/node26/bin/node');

const ROWS = {
  small: ['Zip of small files', 'small', 'zip', [TEMPSCOPE, BSDTAR]],
  modules: ['Zip of a `node_modules`', 'modules', 'zip', [TEMPSCOPE, BSDTAR]],
  tgz: ['The same as a tgz', 'modules', 'tgz', [TEMPSCOPE, BSDTAR]],
  zst: ['The same as a tar.zst, which Node decodes', 'modules', 'tar.zst', [TEMPSCOPE, GNU_TAR]],
  mx3: ['The same as a 7z made with `-mx=3`', 'modules', 'mx3.7z', [TEMPSCOPE, SEVEN_ZIP]],
  tiny: ['Zip of ten files, extracted and removed', 'tiny', 'zip', REMOVING],
  pack: ['Packing small files as a zip', 'small', 'zip', [PACKING, ZIP]],
};

export default async ({ wants }) => {
  const version = fs.existsSync(node) ? execFileSync(node, ['-p', 'process.versions.node']) : undefined;
  const row = table(`On Node ${String(version ?? 26).trim()}, on ${TMPFS.name}`, 'Work', 'Time', 'Against the peer');
  if (!version) return row('All', 'Skipped: run `npm ci` in `.ci/tools` first');
  for (const [key, [title, tree, ending, contenders]] of Object.entries(ROWS)) {
    if (!wants(key)) continue;
    const workload = await archiveOf(tree, ending);
    if (workload.skipped) {
      row(title, `Skipped: ${workload.skipped}`);
      continue;
    }
    const input = { ...workload, cwd: workload.source, file: 'made.zip' };
    const onNewest = contenders.map((contender) => ({ ...contender, node }));
    const [ours, peer] = await compare(onNewest, { on: TMPFS, input, rounds: key === 'tiny' ? 25 : 9 });
    row(title, ms(ours.wall), against(ours, peer));
  }
};
