import { readdirSync, readFileSync } from 'node:fs';
import { basename, isAbsolute, join } from 'node:path';
import { brotliCompressSync } from 'node:zlib';
import { build } from 'rolldown';

/**
 * The constants that the source declares and the build fills in: `VERSION`, and the text of each `*-program.ts`, such
 * as `SWEEPER_PROGRAM`. Code for another thread or process travels as text, so that it still runs from a bundle.
 */
export async function constants() {
  const values = { VERSION: JSON.parse(readFileSync('package.json', 'utf8')).version };
  for (const file of readdirSync('src', { recursive: true }).filter((name) => name.endsWith('-program.ts'))) {
    values[basename(file, '.ts').toUpperCase().replaceAll('-', '_')] = await bundled(join('src', file));
  }
  // The sweeper reaches its process in an environment variable, which Windows limits to 32 kB.
  values.SWEEPER_PROGRAM = selfExtracting(values.SWEEPER_PROGRAM);
  return Object.fromEntries(Object.entries(values).map(([name, value]) => [name, JSON.stringify(value)]));
}

async function bundled(input) {
  const external = (id) => !id.startsWith('.') && !isAbsolute(id);
  const output = { format: 'cjs', minify: true };
  return (await build({ input, platform: 'node', external, output, write: false })).output[0].code;
}

function selfExtracting(program) {
  const bytes = `Buffer.from('${brotliCompressSync(program).toString('base64')}','base64')`;
  return `new Function('require',require('node:zlib').brotliDecompressSync(${bytes}).toString())(require)`;
}
