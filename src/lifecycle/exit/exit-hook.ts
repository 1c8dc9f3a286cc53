import { hostProcess } from '../../runtime/host.js';
import { hookDenoErrors } from './deno-hook.js';

/** Whether the process has begun to exit. Node does not document this flag, so it may be missing. */
const isExiting = (): boolean | undefined => Reflect.get(hostProcess, '_exiting');

const beingEmitted: unknown[] = [];

/** Whether a call of `process.emit(event)` is under way. It knows only of calls since the exit hook was installed. */
export function isBeingEmitted(event: string): boolean {
  return beingEmitted.includes(event);
}

/** Calls `onExit` after the application's own `exit` listeners, which may still need their files. */
export class ExitHook {
  /**
   * The first resource was made by an `exit` listener. If an uncaught error caused that exit, none of these hooks
   * will run, and only the guardian can clean up.
   */
  cameTooLate = false;
  readonly #onExit: () => void;
  #isListening = false;
  #hasWrapped = false;

  constructor(onExit: () => void) {
    this.#onExit = onExit;
  }

  /** Call it for every new resource. Nothing about the process changes before the first call. */
  install(): void {
    if (!this.#isListening) hostProcess.on('exit', this.#fallback);
    this.#isListening = true;
    if (!this.#hasWrapped) {
      this.#hasWrapped = true;
      this.cameTooLate = isExiting() === true;
      this.#wrapWaysOut();
    }
    // A resource that is made during the exit may have missed our cleanup. Promise callbacks still run after that.
    if (isExiting()) Promise.resolve().then(this.#onExit);
  }

  /** The wrappers stay, since putting the original functions back would drop wrappers that others have added since. */
  remove(): void {
    hostProcess.off('exit', this.#fallback);
    this.#isListening = false;
  }

  /** Cleans up when `exit` bypasses our wrapper of `emit`, as on some runtimes or after a library has unwrapped it. */
  readonly #fallback = (): void => {
    if (!isBeingEmitted('exit')) this.#afterExitEvent();
  };

  /** Does nothing unless the process is really exiting: a program may emit `exit` itself and carry on. */
  #afterExitEvent(): void {
    if (isExiting() !== false) this.#onExit();
  }

  /** Node has no event that comes after the last `exit` listener, so each function that ends a process is wrapped. */
  #wrapWaysOut(): void {
    wrap('emit', (emit, event) => {
      beingEmitted.push(event);
      try {
        return emit();
      } finally {
        beingEmitted.pop();
        if (event === 'exit') this.#afterExitEvent();
      }
    });
    // An `exit` listener that calls `process.exit` never returns to `emit`.
    wrap('reallyExit', (reallyExit) => {
      this.#onExit();
      return reallyExit();
    });
    // This handles an uncaught error. The process ends if it returns false, or if it throws, which emits no `exit`.
    wrap('_fatalException', (handleUncaught) => {
      let isHandled = false;
      try {
        const result = handleUncaught();
        // On Deno a listener added with `addEventListener` may still handle it, and `hookDenoErrors` waits for that.
        isHandled = result !== false || hostProcess.versions.deno !== undefined;
        return result;
      } finally {
        if (!isHandled) this.#onExit();
      }
    });
    if (hostProcess.versions.deno) hookDenoErrors(this.#onExit);
  }
}

/** Replaces a method of `process` for good, if it exists. Node keeps the private ones because many libraries wrap them. */
function wrap(name: string, wrapper: (callOriginal: () => unknown, firstArgument: unknown) => unknown): void {
  const original: unknown = Reflect.get(hostProcess, name);
  if (typeof original !== 'function') return;
  Reflect.set(hostProcess, name, function (this: unknown, ...args: unknown[]): unknown {
    return wrapper(() => original.apply(this, args), args[0]);
  });
}
