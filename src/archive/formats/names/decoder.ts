import { isUtf8 } from 'node:buffer';
import { badOption } from '../../../base/options.js';
import { quote } from '../../../base/text.js';
import type { ReadContext } from '../../api/context.js';
import { type Decode, decoderFor } from './code-pages.js';

const NON_ASCII = /[\x80-\xff]/;

/** Raw names travel as strings of one character for each byte, so an ASCII name is already its own text. */
export function asUtf8(raw: string): string | undefined {
  if (!NON_ASCII.test(raw)) return raw;
  const bytes = Buffer.from(raw, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : undefined;
}

/** Decodes the names of one archive that are not UTF-8, all in the same encoding. */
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

  decode(raw: string): string {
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
      this.#context.warn(
        'NAME_CHANGED',
        name,
        `${quote(name)} is not valid ${this.#label}, and was read as cp437. Check the encoding option.`,
      );
    }
    return name;
  }
}
