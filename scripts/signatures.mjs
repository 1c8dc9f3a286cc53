// Compares the public signatures in dist/ with the snapshot in api/. With `--update`, it rewrites the snapshot.
import fs from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const COPY = resolve('.cache/signatures');
fs.rmSync(COPY, { recursive: true, force: true });
fs.cpSync('dist', join(COPY, 'dist'), { recursive: true });

// Protected constructors take a Claim. No user can reach its members, so they stay out of the snapshot.
fs.writeFileSync(join(COPY, 'dist/lifecycle/claims/claim.d.ts'), 'export declare class Claim {}\n');

// API Extractor reads one entry point, so the others become namespaces of the main one.
const { exports } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
const lines = Object.entries(exports)
  .filter(([, { types }]) => types)
  .map(([name, entry]) => `export *${name === '.' ? '' : ` as ${basename(name)}`} from '${entry.default}';\n`);
const entryFile = join(COPY, 'all.d.mts');
fs.writeFileSync(entryFile, lines.join(''));
fs.copyFileSync('package.json', join(COPY, 'package.json'));

const config = ExtractorConfig.prepare({
  packageJsonFullPath: join(COPY, 'package.json'),
  configObject: {
    projectFolder: COPY,
    mainEntryPointFilePath: entryFile,
    // It cannot use TypeScript 7 and brings an older one, which only has to read the declarations that ours wrote.
    compiler: {
      overrideTsconfig: {
        compilerOptions: { module: 'node16', target: 'es2023', skipLibCheck: true },
        files: [entryFile],
      },
    },
    newlineKind: 'lf',
    apiReport: {
      enabled: true,
      reportFileName: 'tempscope',
      reportFolder: resolve('api'),
      reportTempFolder: COPY,
      // A type that is not exported still shapes the signatures that use it.
      includeForgottenExports: true,
    },
    messages: { extractorMessageReporting: { default: { logLevel: 'none' } } },
  },
});

const localBuild = process.argv.includes('--update');
if (!Extractor.invoke(config, { localBuild, printApiReportDiff: true }).succeeded) {
  console.error('The public signatures have changed. If that is meant, run: npm run signatures -- --update');
  process.exitCode = 1;
}
