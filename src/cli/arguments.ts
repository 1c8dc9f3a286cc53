import { parseArgs } from 'node:util';
import { messageOf, TempError } from '../base/errors.js';

const OTHER_FLAGS = {
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
  json: { type: 'boolean' },
  overwrite: { type: 'boolean' },
  once: { type: 'boolean' },
  flush: { type: 'boolean' },
  'no-flush': { type: 'boolean' },
  'as-file': { type: 'string' },
  mode: { type: 'string' },
  touch: { type: 'boolean' },
  literal: { type: 'boolean' },
  'keep-on-error': { type: 'boolean' },
  verbose: { type: 'boolean' },
  'dry-run': { type: 'boolean' },
  'older-than': { type: 'string' },
  parent: { type: 'string' },
  root: { type: 'string' },
  level: { type: 'string' },
  format: { type: 'string' },
  'usual-modes': { type: 'boolean' },
} as const;

/** The flags of every command that reads an archive. */
const READING_FLAGS = {
  include: { type: 'string', multiple: true },
  exclude: { type: 'string', multiple: true },
  strip: { type: 'string' },
  'skip-mac-metadata': { type: 'boolean' },
  encoding: { type: 'string' },
  symlinks: { type: 'string' },
  password: { type: 'string' },
  'max-bytes': { type: 'string' },
  'max-entries': { type: 'string' },
  'max-depth': { type: 'string' },
  'max-implied-folders': { type: 'string' },
  'max-dictionary': { type: 'string' },
  integrity: { type: 'string' },
  header: { type: 'string', multiple: true },
  retries: { type: 'string' },
  'stall-timeout': { type: 'string' },
  proxy: { type: 'string' },
  'no-proxy': { type: 'boolean' },
} as const;

const FOR_READING: string[] = Object.keys(READING_FLAGS);

const GRAMMAR = {
  run: {
    usage: 'run [archive] -- <command> [args]',
    operands: [0, 1],
    flags: ['keep-on-error', 'verbose', 'literal', 'touch', ...FOR_READING],
  },
  list: { usage: 'list <archive>', operands: [1], flags: ['json', ...FOR_READING] },
  extract: {
    usage: 'extract <archive> <destination>',
    operands: [2],
    flags: ['overwrite', 'once', 'flush', 'no-flush', 'touch', 'as-file', 'mode', ...FOR_READING],
  },
  pack: {
    usage: 'pack <folder> <archive>',
    operands: [2],
    flags: ['include', 'exclude', 'root', 'level', 'format', 'symlinks', 'usual-modes', 'overwrite', 'json'],
  },
  sweep: {
    usage: 'sweep [--dry-run] [--older-than 3d]',
    operands: [0],
    flags: ['dry-run', 'older-than', 'parent', 'json'],
  },
};

type Config = { options: typeof OTHER_FLAGS & typeof READING_FLAGS; allowPositionals: true; tokens: true };
type Parsed = ReturnType<typeof parseArgs<Config>>;
export type Flags = Parsed['values'];

export interface CommandLine {
  /** Missing for `--help` and `--version`. */
  command?: keyof typeof GRAMMAR;
  flags: Flags;
  operands: string[];
  /** For `run`, what follows `--`. */
  child: string[];
}

export function usageError(problem: string): TempError {
  return new TempError('ERR_TEMP_OPTION', `${problem}. See tempscope --help.`);
}

export function parseCommandLine(argv: string[]): CommandLine {
  const { values: flags, positionals, tokens } = parse(argv);
  if (flags.help || flags.version || positionals[0] === 'help') return { flags, operands: [], child: [] };
  const [name, ...operands] = positionals;
  if (name === undefined) throw usageError('A command is needed: run, list, extract, pack or sweep');
  if (!Object.hasOwn(GRAMMAR, name)) throw usageError(`There is no command "${name}"`);
  const command = name as keyof typeof GRAMMAR;
  const grammar = GRAMMAR[command];

  const dashes = tokens.find((token) => token.kind === 'option-terminator');
  const child = command === 'run' && dashes ? argv.slice(dashes.index + 1) : [];
  // `parseArgs` counts what follows `--` among the operands too.
  operands.splice(operands.length - child.length);
  if (!grammar.operands.includes(operands.length) || (command === 'run' && !child[0]))
    throw usageError(`Usage: tempscope ${grammar.usage}`);
  const stray = Object.keys(flags).find((flag) => !grammar.flags.includes(flag));
  if (stray) throw usageError(`${command} does not take --${stray}`);
  return { command, flags, operands, child };
}

function parse(args: string[]): Parsed {
  try {
    return parseArgs({ args, options: { ...OTHER_FLAGS, ...READING_FLAGS }, allowPositionals: true, tokens: true });
  } catch (error) {
    // Only the first sentence of Node's message fits this command.
    throw usageError(messageOf(error).replace(/\.(\s[\s\S]*)?$/, ''));
  }
}

const UNITS = {
  count: { example: 'a whole number', factors: { '': 1 } },
  strip: { example: 'a whole number or auto', factors: { '': 1 } },
  size: { example: 'a size such as 500M', factors: { '': 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30, t: 2 ** 40 } },
  age: {
    example: 'a time such as 90s, 30m, 12h or 3d',
    factors: { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5, w: 6048e5 },
  },
};

export function readAmount(flags: Flags, flag: keyof Flags, kind: keyof typeof UNITS): number | undefined {
  const text = flags[flag];
  if (typeof text !== 'string') return undefined;
  const plain = kind === 'size' ? text.replace(/i?b$/i, '') : text;
  const [, digits, unit = ''] = /^(\d+(?:\.\d+)?)([a-z]{0,2})$/.exec(plain.toLowerCase()) ?? [];
  const factor = text === '0' ? 1 : (UNITS[kind].factors as Record<string, number>)[unit];
  if (!digits || !factor || (['count', 'strip'].includes(kind) && digits.includes('.')))
    throw usageError(`--${flag} must be ${UNITS[kind].example}, not "${text}"`);
  return Math.round(Number(digits) * factor);
}
