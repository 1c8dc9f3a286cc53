// The part of `npm run lint` that keeps the imports in src/ pointing downwards. Biome forbids circles.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

/** Lowest first. A file belongs to the longest name that matches, and may import from its own row and earlier ones. */
const LAYERS = [
  ['base/'],
  ['runtime/'],
  ['disk/'],
  ['bytes/'],
  ['lifecycle/'],
  ['publish/'],
  ['sweep', 'sweeper-program'],
  ['resources/'],
  ['download/'],
  [
    'archive/types',
    'archive/api/arguments',
    'archive/api/context',
    'archive/api/file-name',
    'archive/api/limits',
    'archive/api/hints',
  ],
  ['archive/source/'],
  ['archive/engine/'],
  ['archive/codecs/'],
  ['archive/formats/'],
  ['archive/policy/'],
  ['archive/extract/'],
  ['archive/api/', 'archive/index'],
  ['pack/'],
  ['core', 'index'],
  ['http/', 'vitest/', 'cli/'],
];

const RELATIVE_IMPORT = /(?:\bfrom |\bimport |\b(?:import|require)\(\s*)'(?<path>\.[^']*)'/g;
const withoutExtension = (path) => path.replace(/(\.d)?\.m?[jt]s$/, '');

function layerOf(module) {
  const matches = LAYERS.flatMap((names, height) => names.map((name) => ({ name, height }))).filter(({ name }) =>
    name.endsWith('/') ? module.startsWith(name) : module === name,
  );
  return matches.sort((a, b) => b.name.length - a.name.length)[0];
}

function* problemsIn(file) {
  const from = withoutExtension(file);
  const own = layerOf(from);
  if (!own) return yield 'is in no layer. Give it one in .ci/check-layers.mjs.';
  for (const { groups } of readFileSync(`src/${file}`, 'utf8').matchAll(RELATIVE_IMPORT)) {
    const to = withoutExtension(posix.join(posix.dirname(file), groups.path));
    const other = layerOf(to);
    if (!other) yield `imports ${groups.path}, which is in no layer.`;
    else if (other.height > own.height) yield `imports upwards: ${groups.path}. ${own.name} lies below ${other.name}.`;
  }
}

for (const name of readdirSync('src', { recursive: true }).sort()) {
  if (!/\.m?ts$/.test(name)) continue;
  const file = name.replaceAll('\\', '/');
  for (const problem of problemsIn(file)) {
    console.error(`src/${file} ${problem}`);
    process.exitCode = 1;
  }
}
