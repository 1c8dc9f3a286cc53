// The two things that a beacon needs of a Unix socket. Loading `node:net` takes several milliseconds, which every
// process would pay for its first resource, so these use the handles underneath it wherever Node still hands them out.

import { attempt, ignore } from '../../base/attempt.js';
import { codeOf } from '../../base/errors.js';
import { hostProcess } from '../../runtime/host.js';

interface Pipe {
  fd: number;
  onconnection: (status: number, client?: Pipe) => void;
  bind(path: string): number;
  listen(backlog: number): number;
  connect(request: object, path: string): number;
  unref(): void;
  close(): void;
}

interface PipeBinding {
  Pipe: new (type: number) => Pipe;
  PipeConnectWrap: new () => object;
  constants: { SOCKET: number; SERVER: number };
}

let binding: PipeBinding | null | undefined;

function pipeBinding(): PipeBinding | null {
  if (binding !== undefined) return binding;
  const target = hostProcess as unknown as { binding(name: string): PipeBinding; noDeprecation?: boolean };
  // Under --pending-deprecation the call would print a warning that the application can do nothing about.
  const wasQuiet = target.noDeprecation;
  if (!wasQuiet) Reflect.set(target, 'noDeprecation', true);
  binding = attempt(() => target.binding('pipe_wrap')) ?? null;
  if (wasQuiet === undefined) Reflect.deleteProperty(target, 'noDeprecation');
  else if (!wasQuiet) Reflect.set(target, 'noDeprecation', false);
  return binding;
}

/** Listens at `path` before it returns, without keeping the process alive. Returns nothing if it cannot. */
export function listen(path: string): { close(): void } | undefined {
  const handles = pipeBinding();
  if (handles) {
    const server = new handles.Pipe(handles.constants.SERVER);
    server.onconnection = (_, client) => client?.close();
    server.unref();
    if (server.bind(path) === 0 && server.listen(511) === 0) return server;
    server.close();
    return undefined;
  }
  const server = hostProcess.getBuiltinModule('node:net').createServer((client) => client.destroy());
  // Without `exclusive`, a cluster worker would have its primary listen for it.
  server.on('error', ignore).unref().listen({ path, exclusive: true });
  return server.listening ? server : undefined;
}

export interface Connection {
  /** Usable at once, since the system connects a Unix socket or fails to within the call. */
  fd: number | undefined;
  close(): void;
}

/** Node reports why a connection failed only in a later turn. */
export function connect(path: string, onOutcome: (wasRefused: boolean) => void): Connection {
  const handles = pipeBinding();
  if (handles) {
    const client = new handles.Pipe(handles.constants.SOCKET);
    const refused = -hostProcess.getBuiltinModule('node:os').constants.errno.ECONNREFUSED;
    const oncomplete = (status: number): void => onOutcome(status === refused);
    if (client.connect(Object.assign(new handles.PipeConnectWrap(), { oncomplete }), path) !== 0) onOutcome(false);
    return client;
  }
  const client = hostProcess.getBuiltinModule('node:net').connect(path, () => onOutcome(false));
  client.on('error', (error) => onOutcome(codeOf(error) === 'ECONNREFUSED'));
  return { fd: (client as unknown as { _handle?: Pipe })._handle?.fd, close: () => client.destroy() };
}
