// The longest time for which an extraction and its disposal hold up the event loop.
import { archiveOf, compare, ms, TMPFS, table } from '../harness/index.mjs';

export const order = 70;

const ROWS = {
  tiny: ['Zip of ten small files', 'tiny'],
  small: ['Zip of 10,000 small files', 'small'],
  'small-x10': ['Zip of 100,000 small files', 'small-x10'],
  medium: ['Zip of 100 files, 200 MB', 'medium'],
  large: ['Zip of one 380 MB file', 'large'],
  modules: ['Zip of a `node_modules`', 'modules'],
  tgz: ['The same as a tgz', 'modules', 'tgz'],
};

const run = ({ archive, timed }) => {
  const { withExtractedZip } = require('tempscope');
  return timed(() => withExtractedZip(archive, () => {}));
};

export default async ({ wants }) => {
  const row = table('Longest event-loop stall', 'Extracting, then disposing', 'Median run', 'Worst run');
  for (const [key, [title, tree, ending]] of Object.entries(ROWS)) {
    if (!wants(key)) continue;
    const input = await archiveOf(tree, ending);
    if (input.skipped) return row(title, `Skipped: ${input.skipped}`);
    // A real disk makes the longer stalls, but 100,000 files take too long there.
    const on = key === 'small-x10' ? TMPFS : undefined;
    const [ours] = await compare([{ name: 'tempscope', run }], { on, input, rounds: 3, watchStalls: true });
    row(on ? `${title}, on ${on.name}` : title, ms(ours.stall), ms(ours.worst.stall));
  }
};
