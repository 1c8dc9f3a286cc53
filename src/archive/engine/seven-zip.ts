// Drives 7z-wasm, which is 7-Zip's command line compiled with Emscripten. This runs in the worker.
// It reaches into the module's file system, stack and imports, so package.json asks for one exact version.
import { compileFunction } from 'node:vm';
import type { EngineCode, Failure, Task } from './protocol.js';
import type { Input, Output } from './worker-io.js';

type Transfer = (stream: unknown, heap: Int8Array, offset: number, length: number, position: number) => number;

/** The parts of Emscripten's module that are used here. */
interface Emscripten {
  callMain(args: string[]): number;
  FS: {
    streams: { tty: unknown; stream_ops: { read?: Transfer; write?: Transfer } }[];
    create(path: string, mode: number): { usedBytes: number; stream_ops: { read: Transfer } };
  };
}

interface WasmExports {
  memory: { buffer: ArrayBuffer };
  emscripten_stack_get_current(): number;
  _emscripten_stack_restore(pointer: number): void;
}

type WasmImports = { env: { emscripten_resize_heap(size: number): boolean } };
declare const WebAssembly: { Instance: new (wasm: object, imports: WasmImports) => { exports: WasmExports } };

const INPUT_PATH = '/input';

/** 7-Zip's complaints, by what they mean. It adds a question mark where it only suspects the password. */
const COMPLAINTS: [pattern: RegExp, kind: Failure['kind']][] = [
  [/wrong password(?!\?)/i, 'password'],
  [/CRC/, 'checksum'],
  [/unexpected end|unavailable data/i, 'cut'],
  [/data after the end/i, 'bytes-after'],
  [/unsupported|not implemented/i, 'method'],
  [/allocate|memory/i, 'no-memory'],
];

/** Thrown through the engine to stop it. Its state is then unknown, so it is not used again. */
class Stop {
  constructor(readonly failure: Failure) {}
}

export class SevenZip {
  #module!: Emscripten;
  #exports!: WasmExports;
  #inputFile!: { usedBytes: number };
  #run!: { task: Task; input: Input; output: Output; position: number; messages: string };

  static async start(code: EngineCode): Promise<SevenZip> {
    const engine = new SevenZip();
    await engine.#instantiate(code);
    engine.#connect();
    return engine;
  }

  /** It never shrinks. */
  get memorySize(): number {
    return this.#exports.memory.buffer.byteLength;
  }

  /** After a failure, start a new instance. */
  decode(task: Task, input: Input, output: Output): Failure | undefined {
    this.#run = { task, input, output, position: 0, messages: '' };
    // 7-Zip does not read .Z from standard input. A file of any claimed size will do: it stops where the bytes end.
    const size = task.size ?? (task.type === 'Z' ? 2 ** 50 : undefined);
    this.#inputFile.usedBytes = size ?? 0;
    const source = size === undefined ? '-si' : INPUT_PATH;
    const quiet = ['-bso0', '-bsp0'];
    // `callMain` never takes its arguments off the stack again.
    const stack = this.#exports.emscripten_stack_get_current();
    try {
      // Without `-p` it would ask for a password on its standard input.
      const status = this.#module.callMain([
        'x',
        '-so',
        `-t${task.type}`,
        `-p${task.password ?? ''}`,
        ...quiet,
        source,
      ]);
      this.#exports._emscripten_stack_restore(stack);
      return status === 0 ? undefined : { kind: kindOf(this.#run.messages) };
    } catch (error) {
      // This build cannot catch its own C++ exceptions, which 7-Zip throws at invalid data. They arrive as numbers.
      return error instanceof Stop ? error.failure : { kind: 'invalid' };
    }
  }

  async #instantiate({ script, wasm }: EngineCode): Promise<void> {
    // With no `process` and no `require` in sight, the script cannot reach the real disk or set an exit code.
    const module = { exports: {} as (options: object) => Promise<Emscripten> };
    compileFunction(script, ['module', 'exports', 'process', 'require'])(module, {});
    let instantiateWasm!: (imports: WasmImports, done: (instance: object) => void) => void;
    const failed = new Promise<never>((_, reject) => {
      instantiateWasm = (imports, done) => {
        try {
          const instance = new WebAssembly.Instance(wasm, this.#withMemoryLimit(imports));
          this.#exports = instance.exports;
          done(instance);
        } catch (error) {
          reject(error);
        }
      };
    });
    this.#module = await Promise.race([module.exports({ instantiateWasm }), failed]);
  }

  /** Every decoder gets its dictionary through this call, so one check serves all formats, and comes in time. */
  #withMemoryLimit(imports: WasmImports): WasmImports {
    const resize = imports.env.emscripten_resize_heap;
    imports.env.emscripten_resize_heap = (size) => {
      if (size >>> 0 > this.#run.task.maxMemory) throw new Stop({ kind: 'memory' });
      if (!resize(size)) throw new Stop({ kind: 'no-memory' });
      return true;
    };
    return imports;
  }

  /** Replaces the standard streams, which move one character at a time, and adds the only file that it can see. */
  #connect(): void {
    const { FS } = this.#module;
    const view = (heap: Int8Array, offset: number, length: number): Buffer => Buffer.from(heap.buffer, offset, length);
    const readNext: Transfer = (_, heap, offset, length) => {
      const count = this.#run.input.read(view(heap, offset, length), this.#run.position);
      this.#run.position += count;
      return count;
    };
    const writeOutput: Transfer = (_, heap, offset, length) => {
      this.#run.output.write(view(heap, offset, length));
      return length;
    };
    const writeMessage: Transfer = (_, heap, offset, length) => {
      this.#hear(view(heap, offset, length).toString('latin1'));
      return length;
    };
    for (const [fd, stream_ops] of [{ read: readNext }, { write: writeOutput }, { write: writeMessage }].entries()) {
      Object.assign(FS.streams[fd] as object, { tty: undefined, stream_ops });
    }
    const file = FS.create(INPUT_PATH, 0o444);
    file.stream_ops = {
      ...file.stream_ops,
      read: (_, heap, offset, length, position) => this.#run.input.read(view(heap, offset, length), position),
    };
    this.#inputFile = file;
  }

  /** 7-Zip would go on to the next member after a damaged one, so it is stopped at its first complaint about one. */
  #hear(text: string): void {
    const run = this.#run;
    run.messages += text;
    const complaint = /^ERROR: ([^/\n][^\n]*?) : [^\n]*\n/m.exec(run.messages)?.[1];
    if (complaint !== undefined) throw new Stop({ kind: kindOf(complaint) });
  }
}

function kindOf(complaint: string): Failure['kind'] {
  return COMPLAINTS.find(([pattern]) => pattern.test(complaint))?.[1] ?? 'invalid';
}
