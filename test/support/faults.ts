import fs from 'node:fs';

export function systemError(code, call = 'call') {
  return Object.assign(new Error(`${code}: injected, ${call}`), { code, syscall: call });
}

const CALLS =
  'chmod close copyFile fchmod fstat fsync futimes link lstat lutimes mkdir open read readdir readFile readlink rename rmdir stat symlink unlink utimes write writeFile'.split(
    ' ',
  );

/**
 * Runs `action` with `decide(call, args)` asked before each file-system call. The call fails with the code that it
 * returns, and otherwise goes to the real disk. `call` is the name without `Sync`.
 */
export async function withFaults(decide, action) {
  const restores = [];
  let inside = false;
  const patch = (owner, key, call, isSync) => {
    const real = owner[key];
    restores.push(() => {
      owner[key] = real;
    });
    const patched = (...args) => {
      if (inside) return real(...args);
      inside = true;
      try {
        const code = decide(call, args);
        if (!code) return real(...args);
        // The system frees a descriptor even when close reports a failure.
        if (call === 'close') fs.closeSync(args[0]);
        if (isSync) throw systemError(code, call);
        return void process.nextTick(args.at(-1), systemError(code, call));
      } finally {
        inside = false;
      }
    };
    owner[key] = Object.assign(patched, real);
  };
  for (const call of CALLS) {
    patch(fs, `${call}Sync`, call, true);
    patch(fs, call, call, false);
  }
  patch(fs.realpathSync, 'native', 'realpath', true);
  try {
    return await action();
  } finally {
    for (const restore of restores) restore();
  }
}

/** Makes every removal of `path` fail, without the waits that a busy file gets. */
export const stuck = (path) => (call, args) => (/unlink|rmdir/.test(call) && args[0] === path() ? 'EIO' : undefined);
