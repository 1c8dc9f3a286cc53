// One racing publisher: node publishers-process.cjs <victim|survivor> <folder> <id>
const fs = require('node:fs');
const { DESTINATIONS, problemsIn, publish } = require('./publishing.cjs');

const [role, folder, id] = process.argv.slice(2);
const say = (line) => fs.writeSync(1, `${line}\n`);
const counts = { published: 0, checked: 0 };
let isEnding = false;

const ownHolds = new Set();
let justChanged;

function before(call, listener) {
  const real = fs[call];
  fs[call] = (...args) => {
    listener(...args.map(String));
    return real(...args);
  };
}
function check(destination) {
  for (const problem of problemsIn(destination)) say(`wrong ${problem}`);
  counts.checked++;
}
function noteChange(...paths) {
  justChanged = paths.map((path) => /^(.*\/site\/\w+)(?!.*\.tempscope)/.exec(path)?.[1]).find(Boolean) ?? justChanged;
  queueMicrotask(() => {
    justChanged = undefined;
  });
}

// A call frees the lock in the same tick as its last change. Whatever was killed before, its tree must be whole then.
before('openSync', (path) => path.includes('.hold-') && ownHolds.add(path));
before('unlinkSync', (path) => ownHolds.delete(path) && justChanged && check(justChanged));
before('rmdirSync', noteChange);
before('renameSync', (from, to) => {
  // A folder that is only ever swapped is whole before the next swap too.
  if (from.endsWith('/site/swapped')) check(from);
  // Recovery moves things out of a workspace that is not ours, and leaves the tree as it finds it.
  const isOurs = [...ownHolds].some((hold) => from.startsWith(`${hold.split('.hold-')[0]}/`));
  if (isOurs || !from.includes('.tempscope-publish')) noteChange(from, to);
});

async function keepPublishing(name) {
  for (let round = 0; !isEnding; round++) {
    await publish(`${folder}/site`, name, `${id}.${round}`);
    counts.published++;
    if (role === 'survivor') await new Promise((done) => setTimeout(done, 40));
  }
}

process.stdin.resume().on('end', () => {
  isEnding = true;
});
say(`ready ${id}`);
Promise.all(Object.keys(DESTINATIONS).map(keepPublishing)).then(() => {
  for (const [word, count] of Object.entries(counts)) say(`${word} ${count}`);
});
