import { isUtf8 } from 'node:buffer';
import { badOption } from '../../../base/options.js';
import { quote } from '../../../base/text.js';
import { sliceIsOver } from '../../../runtime/pace.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { type Decode, decoderFor } from './code-pages.js';

const NON_ASCII = /[\x80-\xff]/;

/** A raw name is a string with one character for each stored byte. Returns nothing if those are not UTF-8. */
export function asUtf8(raw: string): string | undefined {
  if (!NON_ASCII.test(raw)) return raw;
  const bytes = Buffer.from(raw, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : undefined;
}

/** Decodes the raw names of one archive. All that are not UTF-8 are read in one encoding, given or guessed. */
export class NameDecoder {
  readonly #context: ReadContext;
  #label: string | undefined;
  #decode: Decode | undefined;
  #announceGuess = false;

  constructor(context: ReadContext) {
    this.#context = context;
    this.#label = context.options.encoding;
    if (this.#label === undefined) return;
    this.#decode = decoderFor(this.#label);
    if (!this.#decode) throw badOption('encoding', 'a TextDecoder label, "cp437" or "cp850"', this.#label);
  }

  get needsGuess(): boolean {
    return this.#label === undefined;
  }

  /** Does nothing without names, or once the encoding is known. */
  guessFrom(rawNames: string[], madeOnUnix: boolean): void {
    if (rawNames.length === 0 || !this.needsGuess) return;
    const { guessEncoding } = require('./guess.js') as typeof import('./guess.js');
    this.#label = guessEncoding(rawNames, madeOnUnix);
    this.#decode = decoderFor(this.#label);
    this.#announceGuess = true;
  }

  /** Replaces each entry's raw name. The guess is made from all of them, and so is better than one by `decode`. */
  *decodeNames(entries: { name: string; readonly madeOnUnix: boolean }[]): Steps {
    const legacy = entries.filter(({ name }) => asUtf8(name) === undefined);
    const madeOnUnix = legacy.every((entry) => entry.madeOnUnix);
    const rawNames = legacy.map(({ name }) => name);
    this.guessFrom(rawNames, madeOnUnix);
    for (const entry of entries) {
      entry.name = this.decode(entry.name, madeOnUnix);
      if (sliceIsOver()) yield 0;
    }
  }

  decode(raw: string, madeOnUnix: boolean): string {
    const text = asUtf8(raw);
    if (text !== undefined) return text;
    this.guessFrom([raw], madeOnUnix);
    const bytes = Buffer.from(raw, 'latin1');
    const decoded = this.#decode?.(bytes);
    // CP437 has a character for every byte, so different names stay different.
    const name = decoded ?? decoderFor('cp437')?.(bytes) ?? raw;
    if (this.#announceGuess) {
      this.#announceGuess = false;
      const message = `The names are not marked with an encoding, so ${this.#label} was guessed, as in ${quote(name)}. Set the encoding option if they look wrong.`;
      this.#context.warn('NAME_ENCODING_GUESSED', name, message);
    }
    if (decoded === undefined) {
      const message = `${quote(name)} is not valid ${this.#label}, and was read as cp437. Check the encoding option.`;
      this.#context.warn('NAME_CHANGED', name, message);
    }
    return name;
  }
}
