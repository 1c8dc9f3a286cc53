import { hostGlobal, hostProcess } from './host.js';

/** Deno dies of an uncaught error without an `exit` event. Calls `beforeDeath` once no handler is left to prevent that. */
export function hookDenoErrors(beforeDeath: () => void): void {
  const scope = hostGlobal as unknown as EventTarget;
  const unlessHandled = (event: Event): void => {
    if (!event.defaultPrevented) beforeDeath();
  };
  // A listener that is added in the capture phase runs after all the others.
  scope.addEventListener('error', () => scope.addEventListener('error', unlessHandled, { once: true }), {
    capture: true,
  });
  // For a rejection, Node's handlers come after the web's.
  hostProcess.on('uncaughtExceptionMonitor', (_error, origin) => {
    if (origin === 'unhandledRejection' && hostProcess.listenerCount('uncaughtException') === 0) beforeDeath();
  });
}
