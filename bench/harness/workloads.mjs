// The folders and archives that the benchmark works on. Each is made once, and cached between runs.
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join, resolve } from 'node:path';
import { withTempDir } from '../../dist/index.js';
import { isInstalled } from './measure.mjs';
import { TREES } from './trees.mjs';

/** `bench/.cache` of the main checkout, so that Git worktrees share its gigabytes. */
function findCache() {
  const git = spawnSync('git', ['rev-parse', '--git-common-dir'], { cwd: import.meta.dirname, encoding: 'utf8' });
  return resolve(import.meta.dirname, git.status === 0 ? `${git.stdout.trim()}/../bench` : '..', '.cache');
}

const CACHE = findCache();

/** The folder `name` in the cache, which `fill(folder)` makes the first time. It appears whole or not at all. */
export async function cached(name, fill) {
  const path = join(CACHE, name);
  if (fs.existsSync(path)) return path;
  console.error(`(making ${name})`);
  fs.mkdirSync(CACHE, { recursive: true });
  await withTempDir(
    async (stage) => {
      fs.mkdirSync(stage.resolve(name));
      await fill(stage.resolve(name));
      // Another run may have made it meanwhile.
      if (!fs.existsSync(path)) fs.renameSync(stage.resolve(name), path);
    },
    { parent: CACHE },
  );
  return path;
}

/** The names and contents of every file below `folder`. */
export function digestOf(folder) {
  const hash = createHash('sha1');
  const buffer = Buffer.allocUnsafe(1 << 20);
  let files = 0;
  let bytes = 0;
  for (const name of fs.readdirSync(folder, { recursive: true }).sort()) {
    if (!fs.lstatSync(join(folder, name)).isFile()) continue;
    hash.update(`${name}\0`);
    files++;
    const fd = fs.openSync(join(folder, name));
    for (let count = fs.readSync(fd, buffer); count > 0; count = fs.readSync(fd, buffer)) {
      hash.update(buffer.subarray(0, count));
      bytes += count;
    }
    fs.closeSync(fd);
  }
  return { digest: hash.digest('hex'), files, bytes };
}

/** A `check` for `compare`: the `folder` that the sample reported, or else `out`, holds the workload's files. */
export function checkTree({ name, out, folder = out, digest }) {
  if (digestOf(folder).digest !== digest) throw new Error(`${name} wrote the wrong files.`);
}

/** One of `TREES`, as `{ source, digest, files, bytes }`. `source` is its folder, which must not be changed. */
export async function treeOf(name) {
  const path = await cached(name, (folder) => {
    fs.mkdirSync(join(folder, 'files'));
    TREES[name](join(folder, 'files'));
    fs.writeFileSync(join(folder, 'facts.json'), JSON.stringify(digestOf(join(folder, 'files'))));
  });
  return { source: join(path, 'files'), ...JSON.parse(fs.readFileSync(join(path, 'facts.json'), 'utf8')) };
}

const tarWith = (tool) => ({ tool, command: (path) => ['tar', '--format=ustar', '-I', tool, '-cf', path, '.'] });

/** Each tool at its usual settings. */
const PACKERS = {
  zip: { tool: 'zip', command: (path) => ['zip', '-qr', path, '.'] },
  'fast.zip': { tool: 'zip', command: (path) => ['zip', '-qr1', path, '.'] },
  '7z': { tool: '7z', command: (path) => ['7z', 'a', '-bso0', '-bsp0', path, '.'] },
  'mx3.7z': { tool: '7z', command: (path) => ['7z', 'a', '-bso0', '-bsp0', '-mx=3', path, '.'] },
  tgz: tarWith('gzip'),
  'tar.xz': tarWith('xz'),
  'tar.bz2': tarWith('bzip2'),
  'tar.zst': tarWith('zstd'),
};

/** `treeOf(name)` with `{ archive, archiveBytes }`, or `{ skipped }` if the tool that makes it is missing. */
export async function archiveOf(name, ending = 'zip') {
  const { tool, command } = PACKERS[ending];
  const file = `${name}.${ending}`;
  if (!fs.existsSync(join(CACHE, file)) && !isInstalled(tool)) return { skipped: `\`${tool}\` is not installed` };
  const tree = await treeOf(name);
  const folder = await cached(file, (stage) => {
    const [program, ...args] = command(join(stage, file));
    execFileSync(program, args, { cwd: tree.source });
  });
  return { ...tree, archive: join(folder, file), archiveBytes: fs.statSync(join(folder, file)).size };
}
