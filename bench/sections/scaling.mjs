// How the time and memory of an extraction grow with the archive.
import { archiveOf, checkTree, compare, DISK, mb, ms, ratio, TEMPSCOPE, TMPFS, table } from '../harness/index.mjs';

export const order = 60;

const ROWS = {
  entries: { title: 'From 10,000 to 100,000 entries', trees: ['small', 'small-x10'] },
  bytes: { title: 'From 38 MB to 380 MB', trees: ['large-x0.1', 'large'] },
};

export default async ({ wants }) => {
  const row = table('Growth', 'Extracting a zip', 'Time', 'Growth in time', 'Peak memory');
  for (const [key, { title, trees }] of Object.entries(ROWS)) {
    if (!wants(key)) continue;
    const inputs = [await archiveOf(trees[0]), await archiveOf(trees[1])];
    if (inputs[1].skipped) return row(title, `Skipped: ${inputs[1].skipped}`);
    const contenders = inputs.map((input) => ({ ...TEMPSCOPE, input }));
    const [before, after] = await compare(contenders, { on: TMPFS, rounds: 3, check: checkTree });
    row(
      `${title}, on ${TMPFS.name}`,
      `${ms(before.ms)} to ${ms(after.ms)}`,
      ratio(after.ms, before.ms),
      mb(after.peak),
    );
  }
  if (!wants('huge')) return;
  const input = await archiveOf('huge', 'fast.zip');
  if (input.skipped) return row('One file of 4.4 GB', `Skipped: ${input.skipped}`);
  const [ours] = await compare([TEMPSCOPE], { on: DISK, input, rounds: 1, check: checkTree });
  row('One file of 4.4 GB, on disk', ms(ours.ms), '', mb(ours.peak));
};
