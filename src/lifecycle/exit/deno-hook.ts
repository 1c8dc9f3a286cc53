import { hostGlobal, hostProcess } from '../../runtime/host.js';

/** Deno dies of an uncaught error without an `exit` event. Calls `beforeDeath` once no handler is left to prevent that. */
export function hookDenoErrors(beforeDeath: () => void): void {
  let uncaught: { error: unknown } | undefined;
  hostProcess.on('uncaughtExceptionMonitor', (error, origin) => {
    const isCaptured = hostProcess.hasUncaughtExceptionCaptureCallback?.();
    if (isCaptured || hostProcess.listenerCount('uncaughtException') > 0) return;
    // A rejection gets here after the global listeners have passed it on. A thrown error has yet to reach them.
    if (origin === 'unhandledRejection') beforeDeath();
    else uncaught = { error };
  });
  whenUnhandled('error', beforeDeath);
  // What the top level of a CommonJS program throws comes back as a rejection, and skips the monitor that time.
  whenUnhandled('unhandledrejection', (event) => {
    const isThatError = uncaught !== undefined && uncaught.error === Reflect.get(event, 'reason');
    if (isThatError && hostProcess.listenerCount('unhandledRejection') === 0) beforeDeath();
  });
}

/** Calls back for a global event that no listener has cancelled. Only the last listener can tell, so ours is kept last. */
function whenUnhandled(type: string, callback: (event: Event) => void): void {
  const scope = hostGlobal as unknown as EventTarget;
  const add = scope.addEventListener.bind(scope);
  const listener = (event: Event): void => {
    if (!event.defaultPrevented) callback(event);
  };
  add(type, listener);
  scope.addEventListener = (...args) => {
    add(...args);
    if (args[0] !== type) return;
    scope.removeEventListener(type, listener);
    add(type, listener);
  };
}
