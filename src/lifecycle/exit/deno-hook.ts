import { hostGlobal, hostProcess } from '../../runtime/host.js';

/** Deno dies of an uncaught error without an `exit` event. Calls `beforeDeath` once no handler is left to prevent that. */
export function hookDenoErrors(beforeDeath: () => void): void {
  // A rejection gets here only if no `addEventListener` listener has handled it, so only those on `process` are left.
  hostProcess.on('uncaughtExceptionMonitor', (_error, origin) => {
    if (origin === 'unhandledRejection' && hostProcess.listenerCount('uncaughtException') === 0) beforeDeath();
  });

  // A thrown error goes to the global `error` listeners. Ours is kept last, to see whether another has handled it.
  const scope = hostGlobal as unknown as EventTarget;
  const add = scope.addEventListener.bind(scope);
  const unlessHandled = (event: Event): void => {
    if (!event.defaultPrevented) beforeDeath();
  };
  add('error', unlessHandled);
  scope.addEventListener = (...args) => {
    add(...args);
    if (args[0] !== 'error') return;
    scope.removeEventListener('error', unlessHandled);
    add('error', unlessHandled);
  };
}
