// node users-process.cjs victim <folder> <id> publishes to one folder until it is killed.
// node users-process.cjs bystander only makes a temp folder, as an unrelated script would.
const { createZip, extract, TempDir, withTempDir } = require('../../dist/index.js');

const [role, folder, id] = process.argv.slice(2);
const out = `${folder}/site/out`;

/** Each file ends in a full stop, which a half-written one would lack. */
function filesOf(version) {
  const names = Array.from(
    { length: 60 },
    (_, index) => `${index % 3 ? `v${version % 4}` : 'all'}-${index % 9}/${index}`,
  );
  return Object.fromEntries(names.map((name) => [name, `${`${id} ${version} `.repeat(50)}.`]));
}
const WAYS = [
  (files) => TempDir.createSync({ files }).persist(out, { overwrite: true }),
  (files) => TempDir.createSync({ files }).persist(out, { update: true }),
  (files) => extract(createZip(files), out, { overwrite: true }),
];

async function keepPublishing() {
  const way = Number(id) % WAYS.length;
  await WAYS[0](filesOf(0));
  require('node:fs').writeSync(1, `ready ${id}\n`);
  for (let version = 1; ; version++) await WAYS[way](filesOf(version));
}

if (role === 'victim') keepPublishing();
else withTempDir(() => {});
