// Builds into a staging folder and swaps it into place, so that a failed build never breaks the last good one.
//   node examples/build.mjs [output folder]
import { mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { withTempDir } from 'tempscope';

const output = resolve(process.argv[2] ?? 'site/dist');
mkdirSync(dirname(output), { recursive: true });

await withTempDir(
  async (stage) => {
    await stage.write('index.html', '<script src="assets/app.js"></script>');
    await stage.write('assets/app.js', `console.log(${JSON.stringify(new Date())});`);
    await stage.persist(output, { overwrite: true });
  },
  // Beside the output, the swap is a rename and not a copy.
  { parent: dirname(output) },
);
console.log(`Built ${output}`);
