import { basename } from 'node:path';
import type { Volume } from './volume.js';

/** `.rar`, then `.r00` to `.r99`, then `.s00`. */
const OLD_ENDING = /\.(?:([r-z])(\d\d)|[^.]*)$/i;
/** The number in `name.part01.rar`, or in `name.part1of3.rar`. */
const NUMBER = /(\d+)((?:of\d+)?\.[a-z]+)$/i;

/** The paths of the parts of a split RAR archive, from the path of any one. */
export class VolumeNames {
  /** The given path is that of the first part. */
  readonly startsAtFirst: boolean;
  readonly #path: string;
  readonly #prefersOld: boolean;

  constructor(path: string, { hasOldNames, isFirst }: Volume) {
    const hasOldEnding = OLD_ENDING.exec(basename(path))?.[1] !== undefined;
    this.#path = path;
    this.#prefersOld = hasOldEnding || hasOldNames || !NUMBER.test(path);
    this.startsAtFirst = isFirst && !hasOldEnding;
  }

  /** People rename a set from one style to the other, so both are tried. `index` counts from 0. */
  pathsOf(index: number): string[] {
    const paths = [this.#numbered(index), this.#lettered(index)];
    // Index 0 is asked for only when a later part was given, though in the old style `a.part2.rar` looks like a first.
    const isPossible = (path?: string): path is string => path !== undefined && (index > 0 || path !== this.#path);
    const possible = (this.#prefersOld ? paths.reverse() : paths).filter(isPossible);
    return possible.length > 0 ? possible : [this.#path];
  }

  #numbered(index: number): string | undefined {
    if (!NUMBER.test(this.#path)) return undefined;
    return this.#path.replace(NUMBER, (_, digits: string, rest: string) => {
      const number = index + (this.startsAtFirst ? Number(digits) : 1);
      // Only the first part of a self-extractor is a program.
      return String(number).padStart(digits.length, '0') + rest.replace(/\.(exe|sfx)$/i, '.rar');
    });
  }

  #lettered(index: number): string {
    const letter = String.fromCharCode('r'.charCodeAt(0) + Math.floor((index - 1) / 100));
    const ending = index === 0 ? '.rar' : `.${letter}${String((index - 1) % 100).padStart(2, '0')}`;
    const given = OLD_ENDING.exec(basename(this.#path))?.[0] ?? '';
    const stem = this.#path.slice(0, this.#path.length - given.length);
    return stem + (/[A-Z]/.test(given) ? ending.toUpperCase() : ending);
  }
}
