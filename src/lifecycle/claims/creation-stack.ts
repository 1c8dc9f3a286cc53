import { withStackLimit } from '../../base/errors.js';

/** The frames that led to this call, starting at the first one that is not tempscope's or Node's. */
export function creationStack(): string {
  // 24 frames, beside the two that this line adds.
  const { stack = '' } = withStackLimit(26, () => new Error());
  const frames = stack.split('\n').filter((line) => /^\s+at (?!.*\bnode:)/.test(line));
  // In a bundle every frame has the same file, and all of them stay.
  const firstOutside = typeof __dirname === 'string' ? frames.findIndex((line) => !line.includes(__dirname)) : 0;
  return frames.slice(Math.max(firstOutside, 0)).join('\n');
}
