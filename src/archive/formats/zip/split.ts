// A zip that was written as `name.z01`, `name.z02` and so on, with the index in the last part, `name.zip`.
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { joined } from '../../source/joined.js';
import { pathOfPart, requirePart } from '../../source/parts.js';
import type { RandomAccess } from '../../source/random-access.js';
import { type Directory, locateDirectory, type SplitMark } from './locate.js';

/** WinZip's `.zipx` has the parts `.zx01`, `.zx02`. */
const ENDING = /\.(?:z(x?)\d{2,}|zip(x?)|[^./\\]*)$|$/i;

/** `given` is any part of the set, and `mark` is what `locateDirectory` found in it. */
export function* joinSplitZip(
  given: RandomAccess,
  mark: SplitMark,
  context: ReadContext,
): Steps<{ bytes: RandomAccess; directory: Directory }> {
  const path = pathOfPart('(multi-disk) zip', context);
  const [ending = '', partX, lastX] = ENDING.exec(path) ?? [];
  const pathsOf = (rest: string): string[] => {
    const cases = [`.${rest}`, `.${rest.toUpperCase()}`];
    return (/[A-Z]/.test(ending) ? cases.reverse() : cases).map(
      (each) => path.slice(0, path.length - ending.length) + each,
    );
  };
  const x = partX || lastX ? 'x' : '';
  const last = mark.lastPart === undefined ? requirePart(pathsOf(`zip${x}`), context) : given;
  const found = last === given ? mark : yield* locateDirectory(last, context);
  if ('start' in found || found.lastPart === undefined)
    throw context.corrupt('its last part has no index of a split zip');

  const parts: RandomAccess[] = [];
  const partStarts = [0];
  while (parts.length < found.lastPart) {
    const number = String(parts.length + 1).padStart(2, '0');
    const part = requirePart([...pathsOf(`z${x}${number}`), ...pathsOf(`z${number}`)], context);
    parts.push(part);
    partStarts.push((partStarts.at(-1) as number) + part.size);
  }
  const bytes = joined([...parts, last]);
  const directory = yield* locateDirectory(bytes, context, partStarts);
  if (!('start' in directory)) throw context.corrupt('its parts do not fit together');
  return { bytes, directory };
}
