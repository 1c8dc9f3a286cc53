// npm run soak -- [kills] [resources|containers|publishers|users ...]
// Kills busy processes at random moments while others work and sweep beside them, then looks at what is left.
import { TempDir } from '../dist/index.js';
import { canMakeContainers } from './soak/arena.mjs';
import { soakPublishers } from './soak/publishers.mjs';
import { soakResources } from './soak/resources.mjs';
import { soakUsers } from './soak/users.mjs';

const kills = Number(process.argv.slice(2).find(Number) ?? 1000);
const SOAKS = {
  resources: (folder) => soakResources(folder, kills, false),
  containers: (folder) => soakResources(folder, kills, true),
  publishers: (folder) => soakPublishers(folder, kills),
  users: (folder) => soakUsers(folder, kills),
};
const asked = process.argv.slice(2).filter((word) => !Number(word));
const unknown = asked.find((name) => !SOAKS[name]);
if (unknown) throw new Error(`There is no soak "${unknown}". The soaks are: ${Object.keys(SOAKS).join(', ')}.`);

const root = await TempDir.create();
for (const name of asked.length > 0 ? asked : Object.keys(SOAKS)) {
  if (name === 'containers' && !canMakeContainers) {
    console.log('containers: skipped, since it needs root on Linux');
    continue;
  }
  await root.mkdir(`${name}/temp`);
  process.env.TMPDIR = root.resolve(name, 'temp');
  const { summary, problems } = await SOAKS[name](root.resolve(name));
  console.log(`${name}: ${kills} kills, ${summary}`);
  for (const [kind, found] of Object.entries(problems)) console.log(`  ${kind}: ${found.length}`, ...found.slice(0, 5));
  if (Object.values(problems).flat().length > 0) process.exitCode = 1;
}
