// Ten small files, where loading the code costs more than the work.
import { against, archiveOf, compare, DISKS, ms, TMPFS, table } from '../harness/index.mjs';

export const order = 20;

export const REMOVING = [
  { name: 'tempscope', run: ({ archive }) => require('tempscope').withExtractedZip(archive, () => {}) },
  {
    name: 'tmp + adm-zip',
    run: ({ archive }) => {
      const folder = require('tmp').dirSync({ unsafeCleanup: true });
      new (require('adm-zip'))(archive).extractAllTo(folder.name, true, true);
      folder.removeCallback();
    },
  },
];

const IN_PARTS = {
  name: 'tempscope, in parts',
  run: async ({ archive }) => {
    const figures = {};
    const time = async (part, work) => {
      const start = process.hrtime.bigint();
      const result = await work();
      figures[part] = Number(process.hrtime.bigint() - start) / 1e6;
      return result;
    };
    const { TempDir, TempUnzip } = await time('load', () => require('tempscope'));
    await time('firstFolder', () => TempDir.createSync());
    await time('firstExtraction', () => TempUnzip.create(archive));
    await time('secondExtraction', () => TempUnzip.create(archive));
    return figures;
  },
};

export default async () => {
  const row = table('A zip of ten small files, extracted and removed', 'Work', 'Time', 'Against the peer');
  const input = await archiveOf('tiny');
  if (input.skipped) return row('A zip of ten files', `Skipped: ${input.skipped}`);
  for (const on of DISKS) {
    const [ours, theirs] = await compare(REMOVING, { on, input, rounds: 25 });
    row(`The whole process, on ${on.name}`, ms(ours.wall), against(ours, theirs));
    row("The same without Node's own start", ms(ours.ms), against(ours, theirs, 'ms'));
  }
  const [parts] = await compare([IN_PARTS], { on: TMPFS, input, rounds: 11 });
  row('Loading tempscope', ms(parts.load));
  row('The first folder, with its hooks and crash record', ms(parts.firstFolder));
  row('The first extraction, which loads and compiles the archive code', ms(parts.firstExtraction));
  row('A second extraction', ms(parts.secondExtraction));
};
