// Extracting zips and a tgz, beside the native tools and the npm peers.
import fs from 'node:fs';
import { join } from 'node:path';
import { drawChart } from '../harness/chart.mjs';
import { writeFloorManifest } from '../harness/floor-manifest.mjs';
import {
  against,
  archiveOf,
  BSDTAR,
  checkTree,
  compare,
  count,
  DISKS,
  FLOOR,
  fastest,
  flags,
  GNU_TAR,
  mb,
  ms,
  NAPI_TAR,
  ratio,
  SEVEN_ZIP,
  SEVEN_ZIP_TWICE,
  TAR_PEERS,
  TEMPSCOPE,
  TMPFS,
  table,
  UNZIP,
  writeFigures,
  ZIP_PEERS,
} from '../harness/index.mjs';

export const order = 10;

const ROWS = {
  small: { title: 'Zip of small files', rounds: 11 },
  medium: { title: 'Zip of medium files', rounds: 5 },
  large: { title: 'Zip of one large file', rounds: 5 },
  modules: { title: 'Zip of a `node_modules`', rounds: 11 },
  tgz: { title: 'The same as a tgz', tree: 'modules', ending: 'tgz', rounds: 11 },
};

function contendersFor(ending, isTmpfs) {
  const natives = ending === 'tgz' ? [BSDTAR, GNU_TAR, SEVEN_ZIP_TWICE] : [BSDTAR, UNZIP, SEVEN_ZIP];
  const peers = ending === 'tgz' ? [...TAR_PEERS, NAPI_TAR] : ZIP_PEERS;
  // The peers for zips are slow, and running them on both disks would add minutes.
  return [TEMPSCOPE, ...natives, ...(isTmpfs && ending === 'zip' ? [] : peers), ...(isTmpfs ? [FLOOR] : [])];
}

export default async ({ wants }) => {
  const panels = [];
  const headlines = new Map();
  for (const on of DISKS) {
    const isTmpfs = on === TMPFS && on.name === 'tmpfs';
    const row = table(
      `Extraction on ${on.name}`,
      'Work',
      'Time',
      'Against the fastest native tool',
      'Against npm peers',
      isTmpfs ? 'Against the floor' : 'Against `unzip`',
      'Peak memory',
    );
    for (const [key, { title, tree = key, ending = 'zip', rounds }] of Object.entries(ROWS)) {
      if (!wants(key)) continue;
      const input = await archiveOf(tree, ending);
      if (input.skipped) {
        row(title, `Skipped: ${input.skipped}`);
        continue;
      }
      await writeFloorManifest(input);
      const results = await compare(contendersFor(ending, isTmpfs), { on, input, rounds, check: checkTree });
      const measured = results.filter(({ skipped }) => !skipped);
      const [ours] = results;
      const named = (name) => measured.find((result) => result.name === name);
      const other = named(isTmpfs ? 'floor' : 'unzip');
      const peers = [against(ours, fastest(measured, 'npm')), against(ours, named(NAPI_TAR.name))];
      const work = `${title} (${count(input.files)} ${input.files === 1 ? 'file' : 'files'}, ${mb(input.bytes)})`;
      row(
        work,
        ms(ours.wall),
        against(ours, fastest(results, 'native')),
        peers.filter(Boolean).join(', '),
        other && ratio(ours.wall, other.wall),
        mb(ours.peak),
      );
      const headline = isTmpfs ? against(ours, fastest(results, 'native')) : peers[0];
      headlines.set(work, [...(headlines.get(work) ?? []), headline]);
      panels.push({ title: `${work.replaceAll('`', '')}, on ${on.name}`, results: measured });
    }
  }
  if (!flags.write) return;
  fs.writeFileSync(join(import.meta.dirname, '../../docs/benchmark.svg'), drawChart(panels));
  const columns = ['Extracting', 'Against native tools, on tmpfs', 'Against npm peers in JavaScript, on disk'];
  const rows = [columns, columns.map(() => '---'), ...[...headlines].map((row) => row.flat())];
  writeFigures('README.md', rows.map((cells) => `| ${cells.join(' | ')} |`).join('\n'));
};
