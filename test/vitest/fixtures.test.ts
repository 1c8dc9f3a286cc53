import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { start } from '../support/child.js';
import { box, clearTemp, fixture, inWork, ROOT, text } from '../support/sandbox.js';

// `.ci/run` points this at projects that have the packed tempscope and other versions of vitest.
const project = process.env.TEMPSCOPE_VITEST_PROJECT;

test.each(['forks', 'threads'])('in the %s pool', async (pool) => {
  const vitest = join(project ?? ROOT, 'node_modules/vitest/vitest.mjs');
  const args = [
    vitest,
    'run',
    `--pool=${pool}`,
    '--reporter=default',
    '--reporter=json',
    `--outputFile=${inWork('report.json')}`,
  ];
  const { code, stderr } = await start(process.execPath, args, {
    cwd: project ?? fixture('vitest'),
    env: { NO_COLOR: '1' },
  }).ended;
  const files = JSON.parse(text(inWork('report.json'))).testResults;
  const report = (name) => files.find((file) => file.name.endsWith(name));
  const results = report('fixtures.spec.mjs').assertionResults;
  const failed = results.filter(({ status }) => status === 'failed');
  expect([code, results.length, failed.map(({ title }) => title)], stderr).toEqual([1, 8, ['fails', 'times out']]);

  const kept = fs
    .readdirSync(box.temp)
    .filter((name) => /ts[0-9a-f]{20}$/.test(name))
    .sort();
  expect(kept.map((name) => name.slice(0, -23))).toEqual(['fails', 'times-out']);
  expect(text(join(box.temp, kept[0], 'evidence'))).toBe('kept');
  expect(failed.map(({ failureMessages }) => failureMessages.join())).toEqual(
    kept.map((name) => expect.stringContaining(name)),
  );

  expect(report('leak.spec.mjs')).toMatchObject({
    status: 'failed',
    message: expect.stringMatching(/never disposed[\s\S]*leak\.spec\.mjs:5:/),
  });
  expect(report('fixtures.spec.mjs').message).toBe('');
  clearTemp();
});
