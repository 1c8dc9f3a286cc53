// Says which tests cannot run in this checkout, so that a green run is not taken for more than it is.
// On GitHub each line becomes a warning on the run's summary page.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

const ARCHIVES = ['archives', 'formats', 'packages', 'reported'].map((name) => `../shared/${name}`);
const RELEASES = { 0.1: 'e93b179', 0.2: '2a4c87f' };

const report = (line) => console.log(`${process.env.GITHUB_ACTIONS ? '::warning::' : ''}Skipped: ${line}`);
const hasCommit = (commit) => spawnSync('git', ['-c', 'safe.directory=*', 'cat-file', '-e', commit]).status === 0;

for (const folder of ARCHIVES) {
  if (!existsSync(`${folder}/expected.json`))
    report(`the archives in ${folder}, which are not part of the repository.`);
}
for (const [version, commit] of Object.entries(RELEASES)) {
  if (process.platform === 'win32') report(`the tests against release ${version}, which need a POSIX system.`);
  else if (!hasCommit(commit)) report(`the tests against release ${version}, since git has no commit ${commit}.`);
}
