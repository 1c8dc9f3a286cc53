import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MUST_RUN } from './needs.js';
import { isWindows, ROOT } from './sandbox.js';

/**
 * Builds an earlier version from the repository's history, into a folder that the caller removes.
 * Returns nothing where there is no history, as in a shallow clone. Under `.ci/run` that is an error.
 */
export function buildVersion(commit) {
  const git = ['-c', `safe.directory=${ROOT.replace(/\/$/, '')}`, '-C', ROOT];
  const archive = isWindows ? undefined : spawnSync('git', [...git, 'archive', commit], { maxBuffer: 64 << 20 });
  if (archive?.status !== 0) {
    if (MUST_RUN) throw new Error(`The history has no commit ${commit}. Run git fetch --unshallow.`);
    return undefined;
  }
  const folder = fs.mkdtempSync(join(tmpdir(), 'tempscope-released-'));
  execFileSync('tar', ['-x', '-C', folder], { input: archive.stdout });
  fs.symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const [, script] = JSON.parse(fs.readFileSync(join(folder, 'package.json'), 'utf8')).scripts.build.split(' ');
  execFileSync(process.execPath, [script], { cwd: folder, stdio: 'pipe' });
  return folder;
}
