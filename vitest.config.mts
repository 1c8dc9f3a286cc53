import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { testsNear } from './scripts/watch.mjs';

const built = (file: string): string => fileURLToPath(new URL(`dist/${file}`, import.meta.url));

// The tests use the built package, as users do. Only pure functions are imported from src.
export default defineConfig(({ mode }) => ({
  resolve: { alias: { 'tempscope/http': built('http/index.js'), tempscope: built('index.js') } },
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['test/support/setup.ts'],
    server: { deps: { external: [/\/dist\//] } },
    pool: 'forks',
    // Many tests wait for a child process or a retry, so one worker more than there are cores still helps.
    maxWorkers: Math.min(availableParallelism() + 1, 8),
    // Now and then Wine fails to start a process. No other failure is tried again.
    retry: 'WINECONFIGDIR' in process.env ? { count: 2, condition: /^spawn(Sync .*)? UNKNOWN$/ } : 0,
    silent: 'passed-only',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 10 } },
    ...(mode === 'watch' && {
      globalSetup: 'scripts/watch.mjs',
      watchTriggerPatterns: [{ pattern: /\/src\/(.*)\.m?ts$/, testsToRun: (_, [, source]) => testsNear(source) }],
    }),
  },
  server: { watch: { ignored: ['**/dist/**'] } },
}));
