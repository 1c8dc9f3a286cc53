import { hostProcess } from '../../runtime/host.js';
import { hookDenoErrors } from './deno-hook.js';
import { isBeingEmitted, watchEmit } from './watch-emit.js';

type Method = (...args: unknown[]) => unknown;

/** Node does not document these, but keeps them because so many libraries wrap them. Each may be missing. */
const internals = hostProcess as { _exiting?: boolean; _fatalException?: Method; reallyExit?: Method };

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
      this.cameTooLate = internals._exiting === true;
      this.#wrapExit();
      this.#wrapUncaughtErrors();
    }
    // During an exit our cleanup may have run already. Promise callbacks still run after a normal end, so use one.
    if (internals._exiting) Promise.resolve().then(this.#onExit);
  }

  /** Only the listener is removed. Restoring the wrapped functions would also drop wrappers that others added later. */
  remove(): void {
    hostProcess.off('exit', this.#fallback);
    this.#isListening = false;
  }

  /** For runtimes that do not go through `process.emit`, and for libraries that put the original back. */
  readonly #fallback = (): void => {
    if (!isBeingEmitted('exit')) this.#afterExitEvent();
  };

  /** Does nothing unless the process is really exiting: a program may emit `exit` itself and carry on. */
  #afterExitEvent(): void {
    if (internals._exiting !== false) this.#onExit();
  }

  /** Node ends the process when `_fatalException` returns false or throws. After a throw it emits no `exit` event. */
  #wrapUncaughtErrors(): void {
    const handleUncaught = internals._fatalException;
    if (typeof handleUncaught !== 'function') return;
    const onExit = this.#onExit;
    Reflect.set(internals, '_fatalException', function (this: unknown, ...args: unknown[]): unknown {
      let isHandled = false;
      try {
        const result = handleUncaught.apply(this, args);
        // On Deno a web-style `error` listener may still handle it, and hookDenoErrors waits for that.
        isHandled = result !== false || hostProcess.versions.deno !== undefined;
        return result;
      } finally {
        if (!isHandled) onExit();
      }
    });
  }

  /** Node has no event that comes after the last `exit` listener, so the two ways out of those listeners are wrapped. */
  #wrapExit(): void {
    const onExit = this.#onExit;
    if (hostProcess.versions.deno) hookDenoErrors(onExit);
    watchEmit(() => this.#afterExitEvent());
    // An exit listener that calls `process.exit` never returns to `emit`.
    const { reallyExit } = internals;
    if (!reallyExit) return;
    internals.reallyExit = function (this: unknown, ...args: unknown[]): unknown {
      onExit();
      return reallyExit.apply(this, args);
    };
  }
}
