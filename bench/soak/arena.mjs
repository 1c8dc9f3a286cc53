// Starts the soak's processes, hears what they say, and kills them.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

const UNSHARE = ['unshare', '-pfun', '--mount-proc', '--kill-child'];
export const canMakeContainers = spawnSync(UNSHARE[0], [...UNSHARE.slice(1), 'true']).status === 0;

/** `--kill-child` does not reach a process 1 that has changed its user, so that is killed too. */
function killContainer(unshare) {
  const init = Number.parseInt(fs.readFileSync(`/proc/${unshare.pid}/task/${unshare.pid}/children`, 'utf8'), 10);
  unshare.kill('SIGKILL');
  try {
    if (init) process.kill(init, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

export class Arena {
  #lines = new Map();
  #program;
  #folder;

  /** `program` is started with a role, the folder and an id. Each line that it prints is a word and then a text. */
  constructor(program, folder) {
    this.#program = join(import.meta.dirname, program);
    this.#folder = folder;
  }

  /** The texts that followed `word`. */
  told(word) {
    if (!this.#lines.has(word)) this.#lines.set(word, []);
    return this.#lines.get(word);
  }

  sum(word) {
    return this.told(word).reduce((sum, count) => sum + Number(count), 0);
  }

  /** A container has its own process ids, network and host name. The program is its process 1. */
  start(role, id, inContainer) {
    const container = inContainer ? [...UNSHARE, 'sh', '-c', `hostname host-${id} && exec "$@"`, 'sh'] : [];
    const [command, ...args] = [...container, process.execPath, this.#program, role, this.#folder, id];
    const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'pipe'] });
    const lines = createInterface(child.stdout).on('line', (line) => {
      const [word, ...text] = line.split(' ');
      this.told(word).push(text.join(' '));
    });
    createInterface(child.stderr).on('line', (line) => this.told('failed').push(`${role} ${id}: ${line}`));
    // The pipes close only when everything in the container has ended.
    const closed = once(child, 'close');
    const end = async (stop) => {
      if (child.exitCode !== null) this.told('failed').push(`${role} ${id} ended by itself`);
      else stop();
      await closed;
    };
    return {
      ready: Promise.race([once(lines, 'line'), closed]),
      kill: () => end(() => (inContainer ? killContainer(child) : child.kill('SIGKILL'))),
      finish: () => end(() => child.stdin.end()),
    };
  }

  /** Kills `kills` victims, three at a time. `inContainer(number)` says where each runs. */
  async killVictims(kills, inContainer) {
    let started = 0;
    const killInTurn = async () => {
      while (started < kills) {
        const number = ++started;
        const victim = this.start('victim', `${number}`, inContainer(number));
        // One in ten dies while it starts up and makes its first record.
        if (number % 10 > 0) await victim.ready;
        await sleep(Math.random() * 200);
        await victim.kill();
      }
    };
    await Promise.all([killInTurn(), killInTurn(), killInTurn()]);
  }

  inside(name) {
    return fs.readdirSync(join(this.#folder, name)).map((child) => join(this.#folder, name, child));
  }
}
