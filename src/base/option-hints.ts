// The advice that follows an error about an option: what the caller probably meant, and what to write.

/** From other libraries' names for an option to ours. Of several on the right, the one that the call takes is advised. */
const OTHER_NAMES: Record<string, string> = {
  'postfix suffix ext': 'extension',
  'tmpdir dir tempdir tmp cwd directory parentdirectory rootdirectory folder root': 'parent',
  'filename basename': 'name',
  'data contents text body': 'content',
  'tree fixture content contents': 'files',
  'templatedir templatepath source src copy': 'from',
  'include exclude ignore': 'filter',
  'stripcomponents strip-components': 'strip',
  'force clobber replace keepexisting': 'overwrite',
  'checksum digest hash sha1 sha256 sha512': 'integrity',
  timeout: 'stallTimeout',
  'retry maxretries tries': 'retries',
  'abortsignal abort': 'signal',
  'permissions chmod': 'mode',
  'maxsize limit': 'maxBytes',
  'pass passphrase': 'password',
  'follow dereference followsymlinks': 'symlinks',
  'compressionlevel zlib': 'level',
  prefix: 'root',
  'type contenttype mimetype': 'contentType format',
  'keeponfailure keeponfail': 'keepOnError',
};

/** Advice for other libraries' options that have no exact counterpart here. */
const ADVICE: Record<string, string> = {
  keep: 'To keep a resource, call its keep() method.',
  unsafecleanup: 'Leave it out: a folder is always removed with all that it holds.',
  'discarddescriptor detachdescriptor': 'Leave it out: no descriptor is held open.',
  tries: 'Leave it out: names are random enough never to need a second try.',
  template: 'Use "prefix" for the start of the name, or "from" of TempDir for a folder to copy.',
  'dir cwd': 'Give the folder as an argument of its own, as in extract(source, destination).',
  'templatefilter onentry': 'Use "filter". It is given { name, type, size }, and returns true to take that entry.',
  recursive: 'Leave it out: folders are always handled with all that they hold.',
};

const FILE_NAME_HINT = 'If it names a file or folder, put it in { files: { ... } }.';

/** A row of these tables may have several keys, separated by spaces. */
function lookUp(table: Record<string, string>, key: string): string | undefined {
  return Object.entries(table).find(([keys]) => keys.split(' ').includes(key.toLowerCase()))?.[1];
}

/** A sentence that tells what to write in place of the unknown option `key`. */
export function hintFor(key: string, value: unknown, known: readonly string[]): string {
  const sameButForCase = known.find((name) => name.toLowerCase() === key.toLowerCase());
  const counterpart = lookUp(OTHER_NAMES, key)
    ?.split(' ')
    .find((name) => known.includes(name));
  // In `TempDir.create({ src: { 'a.js': '' } })` the caller forgot `files`, and does not mean `from` by `src`.
  const isFolder = known.includes('files') && Object(value).constructor === Object && counterpart !== 'files';
  if (isFolder && value && !nearestTo(key, ['files'])) return FILE_NAME_HINT;
  if (sameButForCase ?? counterpart) return `Use "${sameButForCase ?? counterpart}".`;
  if (key.toLowerCase() === 'name' && known.includes('prefix')) return hintForName(known);
  const advice = lookUp(ADVICE, key);
  if (advice) return advice;

  const nearest = /[./\\]/.test(key) ? undefined : nearestTo(key, known);
  if (nearest) return `Did you mean "${nearest}"?`;
  const options = known.length > 0 ? `The options are ${known.join(', ')}.` : 'It takes none.';
  const mayBeFile = typeof value === 'string' || typeof value === 'object';
  return known.includes('files') && mayBeFile ? `${FILE_NAME_HINT} ${options}` : options;
}

function hintForName(known: readonly string[]): string {
  const hint = 'The name is always partly random, and "prefix" sets how it starts.';
  return known.includes('files')
    ? `${hint} For an exact name, make a folder inside it: { files: { 'my-app': {} } }.`
    : hint;
}

/** The name of which `key` is most likely a typo, if any. */
export function nearestTo(key: string, names: readonly string[]): string | undefined {
  if (key.length > 40) return undefined;
  let nearest: string | undefined;
  let fewest = key.length < 6 ? 2 : 3;
  for (const name of names) {
    const edits = editsBetween(key.toLowerCase(), name.toLowerCase());
    if (edits < fewest) [nearest, fewest] = [name, edits];
  }
  return nearest;
}

/** The edit distance: how many letters must be added, dropped, changed or swapped with a neighbour. */
function editsBetween(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number): number => (i <= 0 || j <= 0 ? i + j : (rows[i]?.[j] as number));
  for (let i = 1; i <= a.length; i++) {
    const row: number[] = [];
    rows[i] = row;
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const changed = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      row[j] = Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, changed, swapped ? at(i - 2, j - 2) + 1 : Infinity);
    }
  }
  return at(a.length, b.length);
}

/** Advice for a value that is nearly right, such as a promise of the right one, or an object that holds it. */
export function hintForValue(value: unknown): string | undefined {
  const { then, ok, path, byteLength, buffer, abort, signal, dir, encoding } = Object(value);
  if (typeof then === 'function') return 'An await is missing, as in `await fetch(url)` or `await dir.snapshot()`.';
  if (typeof ok === 'boolean' && 'body' in Object(value)) return 'Pass its body, or use TempFile.download(response).';
  if (typeof path === 'string' && Symbol.dispose in Object(value)) return 'If you mean its path, pass its .path.';
  if (typeof byteLength === 'number' && !buffer) return 'For its bytes, pass new Uint8Array(it).';
  if (typeof abort === 'function' && signal) return 'Pass its .signal.';
  if (typeof (dir ?? encoding) === 'string') return `Pass ${JSON.stringify(dir ?? encoding)} itself, not in an object.`;
  return undefined;
}

/** Advice for a callback, a path or other data that was passed where the options belong. */
export function hintForOptions(value: unknown, known: readonly string[]): string | undefined {
  if (typeof value === 'function') {
    return 'There is no callback: await the result, or use a helper such as withTempDir(body, options).';
  }
  if (value === null || typeof Object(value).then === 'function') return hintForValue(value);
  if (typeof value === 'boolean') return `Name the option, as in { overwrite: ${value} }.`;
  if (known.includes('from'))
    return "To copy a folder in, write { from: path }. To name it, write { prefix: 'name-' }.";
  if (known.includes('name')) return 'Write { content } for what it holds, or { name } for what it is called.';
  return known.length > 0 ? `The options are ${known.join(', ')}.` : undefined;
}
