import { runAsync } from '../disk/steps.js';
import { ignore } from '../errors.js';
import { openInput } from './input.js';
import { Job } from './job.js';
import { NameDecoder } from './names/decoder.js';
import type { DiskRules } from './policy/disk-names.js';
import type { Request } from './request.js';
import type { ArchiveEntry, ExtractResult } from './types.js';
import { rulesOfDisk, Writer } from './writer.js';
import { unpackZip } from './zip/unpack.js';

/** Extracts into the new temp folder `root`. When this ends, either way, no write is open. */
export async function unpackToTemp(request: Request, root: string, signal: AbortSignal): Promise<ExtractResult> {
  const job = new Job(request, signal);
  return { entries: await unpack(request.source, job, root, rulesOfDisk(root)), warnings: job.warnings };
}

export async function unpack(
  source: Request['source'],
  job: Job,
  root: string,
  rules: DiskRules,
): Promise<ArchiveEntry[]> {
  const names = new NameDecoder(job);
  const writer = new Writer(root, job);
  const input = await openInput(source, job, false);
  try {
    const entries =
      input.format === 'zip'
        ? await unpackZip(input, job, names, rules, writer)
        : await (await import('./tar/unpack.js')).unpackTar(input, job, names, rules, writer);
    return await runAsync(writer.finish(entries), job);
  } finally {
    await writer.close();
    await input.close().catch(ignore);
  }
}
