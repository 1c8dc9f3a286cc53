// Downloads an archive, looks inside, and leaves nothing behind, even on Ctrl-C.
//   node examples/download.mjs [url]
import { readFileSync } from 'node:fs';
import { withExtractedZip } from 'tempscope';

const sample = () => readFileSync(new URL('../fixtures/sample.zip', import.meta.url), 'base64');
const url = process.argv[2] ?? `data:application/zip;base64,${sample()}`;

const report = await withExtractedZip(await fetch(url), async (zip) => {
  const files = zip.entries.filter((entry) => entry.type === 'file');
  return files.map(({ name, size }) => `${name} (${size} bytes)`);
});
console.log(report.join('\n'));
