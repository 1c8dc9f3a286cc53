#!/usr/bin/env node
import { codeOf, messageOf } from '../base/errors.js';
import { parseCommandLine } from './arguments.js';
import { extractCommand, listCommand, sweepCommand } from './commands.js';
import { HELP } from './help.js';
import { packCommand } from './pack.js';
import { runCommand } from './run.js';
import { complain, print } from './terminal.js';
import { withFlagNames } from './wording.js';

/** The build fills this in from package.json. */
declare const VERSION: string;

const COMMANDS = {
  run: runCommand,
  list: listCommand,
  extract: extractCommand,
  pack: packCommand,
  sweep: sweepCommand,
};

async function main(argv: string[]): Promise<number> {
  const line = parseCommandLine(argv);
  if (line.command) return COMMANDS[line.command](line);
  print(line.flags.version ? VERSION : HELP);
  return 0;
}

function fail(error: unknown): number {
  const code = codeOf(error);
  const message = withFlagNames(messageOf(error));
  complain(code && !message.startsWith(code) ? `${code}: ${message}` : message);
  return code === 'ERR_TEMP_OPTION' ? 2 : 1;
}

// A program that stops reading our output, as `head` does, is not a failure.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') process.exit(fail(error));
});
process.stderr.on('error', () => {});

main(process.argv.slice(2))
  .catch(fail)
  .then((code) => {
    process.exitCode = code;
  });
