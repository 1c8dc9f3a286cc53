/** The frames that led to this call, starting at the first one that is not tempscope's or Node's. */
export function creationStack(): string {
  const limit = Error.stackTraceLimit;
  // Reflect.set does not throw where built-ins are frozen.
  Reflect.set(Error, 'stackTraceLimit', 24);
  const frames = (new Error().stack ?? '').split('\n').filter((line) => /^\s+at (?!.*\bnode:)/.test(line));
  Reflect.set(Error, 'stackTraceLimit', limit);
  // In a bundle every frame has the same file, and all of them stay.
  const firstOutside = typeof __dirname === 'string' ? frames.findIndex((line) => !line.includes(__dirname)) : 0;
  return frames.slice(Math.max(firstOutside, 0)).join('\n');
}
