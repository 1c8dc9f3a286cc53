/** V8 keeps ten frames by default, and our own calls would fill most of them. */
const FRAMES = 26;

/** The frames that led to this call, starting at the first one that is not tempscope's or Node's. */
export function creationStack(): string {
  const { stackTraceLimit } = Error;
  // Unlike an assignment, Reflect.set does not throw where built-ins are frozen.
  Reflect.set(Error, 'stackTraceLimit', FRAMES);
  const error = new Error();
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);

  const frames = (error.stack ?? '').split('\n').filter((line) => /^\s+at (?!.*\bnode:)/.test(line));
  // If we are bundled with the application, its frames have our path too. None is then found, and all are kept.
  const firstOutside = typeof __dirname === 'string' ? frames.findIndex((line) => !line.includes(__dirname)) : 0;
  return frames.slice(Math.max(firstOutside, 0)).join('\n');
}
