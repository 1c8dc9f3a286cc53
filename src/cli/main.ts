#!/usr/bin/env node
import { codeOf, messageOf } from '../errors.js';
import { parseCommandLine } from './arguments.js';
import { extractCommand, listCommand, sweepCommand } from './commands.js';
import { HELP } from './help.js';
import { runCommand } from './run.js';
import { complain, print } from './terminal.js';

/** From package.json, by the build. */
declare const VERSION: string;

const COMMANDS = { run: runCommand, list: listCommand, extract: extractCommand, sweep: sweepCommand };

async function main(argv: string[]): Promise<number> {
  const line = parseCommandLine(argv);
  if (line.command) return COMMANDS[line.command](line);
  print(line.flags.version ? VERSION : HELP);
  return 0;
}

function fail(error: unknown): number {
  const code = codeOf(error);
  const message = messageOf(error)
    .replace(/limits\.max(\w+)/, (_, name: string) => `--max-${name.toLowerCase()}`)
    .replace('Set overwrite', 'Use --overwrite')
    .replace('Set symlinks to "skip"', 'Use --symlinks skip')
    .replace('Set the password option', 'Set TEMPSCOPE_PASSWORD');
  complain(code && !message.startsWith(code) ? `${code}: ${message}` : message);
  return code === 'ERR_TEMP_OPTION' ? 2 : 1;
}

// A reader that has had enough, as `head` does, is no failure.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') process.exit(fail(error));
});
process.stderr.on('error', () => {});

main(process.argv.slice(2))
  .catch(fail)
  .then((code) => {
    process.exitCode = code;
  });
