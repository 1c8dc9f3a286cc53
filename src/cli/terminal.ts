import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { ReadStream } from 'node:tty';
import { attempt } from '../base/attempt.js';
import { printable } from '../base/text.js';
import { openSync } from '../runtime/fs.js';
import { clearProgress, IS_TERMINAL } from './progress.js';
import { withFlagNames } from './wording.js';

const { stderr } = process;

export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  // JSON escapes only the first 32 control characters.
  const toEscape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  print(
    JSON.stringify(value, null, 2).replace(/[^\n -~]/g, (each) => (printable(each) === each ? each : toEscape(each))),
  );
}

export function complain(message: string, level: 'error' | 'warning' = 'error'): void {
  clearProgress();
  const label = level === 'error' ? 'tempscope:' : 'tempscope: warning:';
  const colour = IS_TERMINAL && !process.env.NO_COLOR ? `\x1b[${level === 'error' ? 31 : 33}m${label}\x1b[0m` : label;
  stderr.write(`${colour} ${printable(message)}\n`);
}

export function showWarning({ code, message }: { code: string; message: string }): void {
  complain(`${code}: ${withFlagNames(message)}`, 'warning');
}

export function canAskPassword(): boolean {
  return stderr.isTTY === true;
}

/** Returns undefined if there is no terminal to read from, or the user ends the input. */
export async function askPassword(): Promise<string | undefined> {
  // Standard input may be carrying the archive.
  const device = process.platform === 'win32' ? '\\\\.\\CONIN$' : '/dev/tty';
  const input = process.stdin.isTTY ? process.stdin : attempt(() => new ReadStream(openSync(device, 'r+')));
  if (!input) return undefined;
  const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
  const reader = createInterface({ input, output: silence, terminal: true });
  clearProgress();
  stderr.write('Password: ');
  const password = await new Promise<string | undefined>((resolve) => {
    reader.once('line', resolve).once('close', () => resolve(undefined));
    reader.once('SIGINT', () => {
      input.setRawMode(false);
      process.kill(process.pid, 'SIGINT');
    });
  });
  reader.close();
  if (input !== process.stdin) input.destroy();
  stderr.write('\n');
  return password;
}
