import { hostGlobal, hostProcess } from '../../runtime/host.js';

/** Deno dies of an uncaught error without an `exit` event. Calls `beforeDeath` once no handler is left to prevent that. */
export function hookDenoErrors(beforeDeath: () => void): void {
  // An unhandled rejection goes to the web-style listeners first, and to the Node-style ones last.
  hostProcess.on('uncaughtExceptionMonitor', (_error, origin) => {
    if (origin === 'unhandledRejection' && hostProcess.listenerCount('uncaughtException') === 0) beforeDeath();
  });

  // For an exception, only the last listener knows whether any has handled it, so ours stays last.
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
