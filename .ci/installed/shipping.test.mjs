// The 7-Zip engine is found after a program has been bundled or traced, and moved to where it runs.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { TempDir } from '../../dist/index.js';
import { DOCUMENTED_BANNER, packed, project, ROOT, run, tool } from './project.mjs';

const requireTool = createRequire(tool('esbuild/'));
const node = process.execPath;
const ARCHIVE = join(ROOT, 'fixtures/lzma.zip');
const WORKS = 'A short file.\n';
const READ = `
  withExtractedZip(${JSON.stringify(ARCHIVE)}, (zip) => zip.read('text.txt', 'utf8'))
    .then((text) => console.log(text.split('\\n')[0]), (error) => console.log(error.code));`;
const IMPORT = "import { TempFile, withExtractedZip } from 'tempscope';";
const folder = project([packed()], {
  'engine.mjs': IMPORT + READ,
  'engine.cjs': `const { withExtractedZip } = require('tempscope'); ${READ}`,
  'own-require.mjs': `import { createRequire } from 'node:module'; createRequire(import.meta.url)('node:fs'); ${IMPORT + READ}`,
  'quiet.mjs': `${IMPORT}
    const tmpListens = () => process.listeners('exit').some(({ name }) => name === '_garbageCollector');
    const before = tmpListens();
    TempFile.createSync();
    console.log(before, tmpListens(), typeof withExtractedZip);`,
});

function esbuild(entry, outfile, options) {
  const common = { bundle: true, platform: 'node', entryPoints: [join(folder, entry)], outfile };
  assert.deepEqual(requireTool('esbuild').buildSync({ ...common, ...options }).warnings, []);
}

async function webpack(entry, outfile, module, resolve = {}) {
  const output = { path: join(outfile, '..'), filename: outfile.split('/').at(-1), module };
  const config = { mode: 'production', target: 'node20', context: folder, entry: `./${entry}`, output, resolve };
  // Minifying takes most of the time, and changes no lookup.
  const rest = { experiments: { outputModule: module }, optimization: { minimize: false } };
  const { errors, warnings } = (await promisify(requireTool('webpack'))({ ...config, ...rest })).toJson();
  assert.deepEqual([...errors, ...warnings], []);
}

const asModule = (banner) => ({ format: 'esm', banner: { js: banner } });
/** Each writes a bundle with that extension. */
const BUNDLERS = {
  'esbuild, CommonJS': ['cjs', (entry, file) => esbuild(entry, file)],
  'esbuild, ES module': ['mjs', (entry, file) => esbuild(entry, file, asModule(DOCUMENTED_BANNER))],
  'webpack, CommonJS': ['cjs', (entry, file) => webpack(entry, file, false)],
  'webpack, ES module': ['mjs', (entry, file) => webpack(entry, file, true)],
};

/** An application whose only installed package is the engine. It is away from the project that it was built in. */
function application() {
  const { path } = TempDir.createSync();
  fs.cpSync(join(folder, 'node_modules/7z-wasm'), join(path, 'node_modules/7z-wasm'), { recursive: true });
  return path;
}

/** Copies what @vercel/nft finds into a new folder, as a serverless host does. */
async function traced(base, entry) {
  const { fileList } = await requireTool('@vercel/nft').nodeFileTrace([join(base, entry)], { base });
  const { path } = TempDir.createSync();
  for (const file of fileList) fs.cpSync(join(base, file), join(path, file));
  return path;
}

for (const [name, [extension, bundle]] of Object.entries(BUNDLERS)) {
  test(`${name}: the engine is found beside the bundle, and is not in it`, async (t) => {
    const app = application();
    const file = join(app, `bundle.${extension}`);
    await bundle('engine.mjs', file);
    const elsewhere = TempDir.createSync({ files: { 'host.mjs': `await import(${JSON.stringify(file)});` } }).path;
    fs.mkdirSync(join(elsewhere, 'node_modules/.bin'), { recursive: true });
    fs.symlinkSync(file, join(elsewhere, 'node_modules/.bin/command'));

    await t.test('started by its path', () => assert.equal(run(elsewhere, node, [file]), WORKS));
    await t.test('started by a link', () => assert.equal(run(elsewhere, node, ['node_modules/.bin/command']), WORKS));
    await t.test('imported by a host', () => assert.equal(run(elsewhere, node, ['host.mjs']), WORKS));
    if (extension === 'cjs') {
      const copy = await traced(app, 'bundle.cjs');
      await t.test('traced', () => assert.equal(run(copy, node, ['bundle.cjs']), WORKS));
    }
    fs.rmSync(join(app, 'node_modules'), { recursive: true });
    assert.equal(run(elsewhere, node, [file]), 'ERR_ARCHIVE_UNSUPPORTED\n');
  });

  test(`${name}: tmp is in the bundle, and loads with the first resource`, async () => {
    const file = TempDir.createSync().resolve(`bundle.${extension}`);
    await bundle('quiet.mjs', file);
    assert.equal(run(folder, node, [file]), 'false true function\n');
  });
}

test('webpack can bundle the CommonJS build too, and leaves the engine out', async () => {
  const file = join(application(), 'bundle.cjs');
  await webpack('engine.cjs', file, false, {
    alias: { tempscope: join(folder, 'node_modules/tempscope/dist/index.js') },
  });
  assert.doesNotMatch(fs.readFileSync(file, 'utf8'), /wasmBinary/);
  assert.equal(run(folder, node, [file]), WORKS);
});

test('the banner in the docs suits a program that imports createRequire itself', () => {
  const file = join(application(), 'bundle.mjs');
  esbuild('own-require.mjs', file, asModule(DOCUMENTED_BANNER));
  assert.equal(run(folder, node, [file]), WORKS);
});

test('the usual banner, which imports createRequire, works too', () => {
  const file = join(application(), 'bundle.mjs');
  const banner = "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);";
  esbuild('engine.mjs', file, asModule(banner));
  assert.equal(run(folder, node, [file]), WORKS);
});

for (const entry of ['engine.mjs', 'engine.cjs']) {
  test(`@vercel/nft traces the engine from ${entry}`, async () => {
    assert.equal(run(await traced(folder, entry), node, [entry]), WORKS);
  });
}

test('installed with --omit=optional, there is no engine, and a zip still opens', () => {
  const without = project([packed(), '--omit=optional'], { 'engine.mjs': IMPORT + READ });
  assert.equal(fs.existsSync(join(without, 'node_modules/7z-wasm')), false);
  assert.equal(run(without, node, ['engine.mjs']), 'ERR_ARCHIVE_UNSUPPORTED\n');
  assert.equal(run(without, 'npx', ['tempscope', 'run', 'release.zip', '--', 'cat', '{}/VERSION']), '1.4.2\n');
});
