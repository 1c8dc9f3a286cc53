// One process of the soak: node resources-process.cjs <victim|survivor|dropped> <folder> <id>
const assert = require('node:assert');
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const {
  createZip,
  sweep,
  TempDir,
  TempFile,
  TempSpool,
  withExtractedZip,
  withTempDir,
  withTempFile,
} = require('../../dist/index.js');

const [role, folder, id] = process.argv.slice(2);
const say = (line) => fs.writeSync(1, `${line}\n`);
const NOBODY = 65534;
const parent = `${folder}/parent`;
const files = Object.fromEntries(Array.from({ length: 20 }, (_, index) => [`${index % 4}/${index}`, id]));

async function forever(work) {
  for (let round = 0; ; round++) await work(round);
}

function dropRoot() {
  process.setgid(NOBODY);
  process.setuid(NOBODY);
}

/** Work that needs nothing but the parent. */
function workInParent() {
  forever(() => withTempDir((dir) => dir.write('a/b', id), { parent }));
  // Each time, another inode takes the resource's name.
  forever(() =>
    withTempDir(
      async ({ path }) => {
        fs.rmdirSync(path);
        fs.mkdirSync(`${path}/made-again`, { recursive: true });
        await sleep(10);
      },
      { parent },
    ),
  );
  forever(async () => {
    const file = TempFile.createSync({ parent });
    await sleep(10);
    say(`keeping ${file.path}`);
    say(`kept ${file.keep()}`);
  });
  // What is put at the path of a disposed resource is the user's.
  forever(async () => {
    const path = await withTempFile((file) => file.path, { parent });
    say(`keeping ${path}`);
    fs.writeFileSync(path, id);
    say(`kept ${path}`);
    await sleep(10);
  });
}

/** Of every five, one has no temp root, and one drops root after its first resource. */
function victim() {
  // A kill can miss a container that is only just starting.
  process.stdin.resume().on('end', () => process.exit());
  if (id % 5 === 1) process.env.TMPDIR = `${folder}/missing`;
  else if (id % 5 === 2 && process.geteuid?.() === 0) {
    TempFile.createSync({ parent });
    dropRoot();
    TempFile.createSync();
  } else return fullVictim();
  say('started');
  workInParent();
}

function fullVictim() {
  const zip = createZip(files);
  TempDir.createSync({ files: { a: 'first', b: 'first' } })
    .persist(`${folder}/swapped/${id}`)
    .then(() => {
      say(`ready ${id}`);
      forever(() => withTempFile(() => {}, { content: id, name: 'named' }));
      workInParent();
      forever(() => withExtractedZip(zip, () => {}));
      forever(async () => (await TempSpool.create({ content: id, maxMemory: 0 })).dispose());
      forever((round) =>
        TempDir.createSync({ files: { a: `${round}`, b: `${round}` } }).persist(`${folder}/swapped/${id}`, {
          overwrite: true,
        }),
      );
    });
}

/** Holds resources across other processes' sweeps, sweeps too, and reports any that is harmed. */
async function survivor() {
  const held = [];
  let checks = 0;
  process.stdin.resume().on('end', () => process.exit(say(`checked ${checks}`) && 0));
  await forever(async (round) => {
    held.push(await TempDir.create({ files, parent: round % 2 ? parent : undefined }));
    for (const { error } of (await sweep({ olderThan: 0, parent: round % 2 ? parent : undefined })).failed)
      say(`failed ${error.message}`);
    if (held.length > 10) {
      const dir = held.shift();
      await dir
        .snapshot()
        .then((found) => assert.deepStrictEqual(found, files))
        .catch(() => say(`harmed ${dir.path}`));
      checks++;
      await dir.dispose();
    }
    await sleep(100);
  });
}

/** Sweeps for the victims that dropped root, whose leftovers root spares. */
async function dropped() {
  process.stdin.resume();
  // This loads the parts of the package that the other user may not be able to read.
  await sweep({ parent, dryRun: true });
  dropRoot();
  for (const options of [{}, { parent }]) {
    for (const { error } of (await sweep(options)).failed) say(`failed ${error.message}`);
  }
  say('swept');
}

({ victim, survivor, dropped })[role]();
