import { constants } from 'node:os';
import { isatty } from 'node:tty';
import spawn from 'cross-spawn';
import { TempUnzip } from '../archive/api/temp-unzip.js';
import { attempt, ignore } from '../base/attempt.js';
import { hasCode, messageOf } from '../base/errors.js';
import { lstatIfExists } from '../disk/identity.js';
import { configure } from '../lifecycle/claims/process-api.js';
import { keepAfterError } from '../resources/body.js';
import { TempDir } from '../resources/temp-dir.js';
import { readFileSync } from '../runtime/fs.js';
import { tell } from '../runtime/host.js';
import { sweep } from '../sweep.js';
import { withArchive } from './archive-flags.js';
import { type CommandLine, usageError } from './arguments.js';
import { complain } from './terminal.js';

type Ending = number | NodeJS.Signals;

const FORWARDED: NodeJS.Signals[] =
  process.platform === 'win32'
    ? ['SIGINT', 'SIGBREAK', 'SIGHUP']
    : ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'];

export async function runCommand({ operands: [operand], flags, child }: CommandLine): Promise<number> {
  if (operand === undefined && flags.integrity !== undefined) throw usageError('--integrity needs an archive to check');
  configure({ guardian: true });
  const dir = operand === undefined ? await TempDir.create() : await withArchive(operand, flags, TempUnzip.create);
  if (flags.verbose) tell(`made ${dir.path}`);
  const { TEMPSCOPE_PASSWORD: _password, ...inherited } = process.env;
  const tempRoot = operand === undefined ? { TMPDIR: dir.path, TMP: dir.path, TEMP: dir.path } : {};
  const argv = flags.literal ? child : child.map((argument) => argument.replaceAll('{}', () => dir.path));
  const ending = await runChild(argv, { ...inherited, ...tempRoot, TEMPSCOPE_DIR: dir.path });

  let code = typeof ending === 'number' ? ending : 128 + constants.signals[ending];
  if (!(code !== 0 && flags['keep-on-error'] && keepAfterError(dir))) {
    // This folder was the command's temp root, so it holds the command's crash records. Use them before they go.
    if (operand === undefined) await sweep({ parent: dir.path }).catch(ignore);
    await dir.dispose().catch((error) => {
      complain(messageOf(error));
      // If the command failed too, its exit code is the one to report.
      code ||= 1;
    });
    if (flags.verbose && !lstatIfExists(dir.path)) tell(`${dir.path} is gone`);
  }
  // Die of the signal that ended the command, so that Ctrl-C also stops a shell's loop around us. The exception is
  // SIGUSR1, which would start Node's inspector.
  if (typeof ending === 'string' && ending !== 'SIGUSR1') attempt(() => process.kill(process.pid, ending));
  return code;
}

/** Passes signals on and waits for the command to end, so that its folder is not removed while it still runs. */
async function runChild([command = '', ...args]: string[], env: NodeJS.ProcessEnv): Promise<Ending> {
  const forward = (signal: NodeJS.Signals): void => {
    if (!cameFromKeyboard(signal)) child.kill(signal);
  };
  for (const signal of FORWARDED) process.on(signal, forward);
  const child = spawn(command, args, { stdio: 'inherit', env });
  const ending = await new Promise<Ending>((resolve) => {
    child.once('exit', (code, signal) => resolve(signal ?? code ?? 1));
    child.on('error', (error) => {
      complain(
        hasCode(error, 'ENOENT') ? `${command}: command not found` : `Could not run ${command}: ${messageOf(error)}`,
      );
      resolve(hasCode(error, 'ENOENT') ? 127 : 126);
    });
  });
  for (const signal of FORWARDED) process.off(signal, forward);
  return ending;
}

/** A terminal sends these to the command too, and many programs take a second Ctrl-C as "do not clean up". */
function cameFromKeyboard(signal: NodeJS.Signals): boolean {
  if (process.platform === 'win32') return true;
  if (signal !== 'SIGINT' && signal !== 'SIGQUIT') return false;
  const status = attempt(() => readFileSync('/proc/self/stat', 'utf8'));
  if (!status) return [0, 1, 2].some(isatty);
  // The keyboard's signals go to the terminal's foreground process group.
  const [, , ownGroup, , , foregroundGroup] = status.slice(status.lastIndexOf(')') + 2).split(' ');
  return ownGroup === foregroundGroup;
}
