// The benchmark's command line.
import { parseArgs } from 'node:util';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    /** Replaces the number of rounds that each row asks for. */
    rounds: { type: 'string' },
    /** `tmpfs` or `disk`, for the rows that run on both. */
    disk: { type: 'string' },
    /** The peers to keep, with commas between them. */
    only: { type: 'string' },
    /** The `dist` folder of another build, which then runs beside this one. It implies `--verbose`. */
    baseline: { type: 'string' },
    /** Prints each contender's time, CPU time and memory. */
    verbose: { type: 'boolean' },
    /** Puts the tables into docs/performance.md and the README, and redraws the chart. */
    write: { type: 'boolean' },
  },
});

export const flags = values;

/** Each section that was named, with the rows that were named after its colon, if any. */
export const selection = new Map(positionals.map((text) => [text.split(':')[0], text.split(':')[1]?.split(',')]));

if (flags.write && (selection.size > 0 || flags.only || flags.disk)) {
  throw new Error('--write replaces all the figures, so it needs a whole run.');
}
