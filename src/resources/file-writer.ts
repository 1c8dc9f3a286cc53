import { closeSync, type WriteStream } from 'node:fs';
import { dirname } from 'node:path';
import { ignore } from '../base/attempt.js';
import { TempError } from '../base/errors.js';
import { type Content, isSyncContent, limitError, type SyncContent } from '../bytes/content.js';
import { OPEN_TO_REPLACE } from '../disk/descriptor.js';
import { draftPathIn } from '../disk/drafts.js';
import { writeStreamOf } from '../disk/file-streams.js';
import { lstatIfExists } from '../disk/identity.js';
import { OpenFile } from '../disk/open-file.js';
import type { Claim } from '../lifecycle/claims/claim.js';
import { chmodSync, openSync, renameSync, unlinkSync } from '../runtime/fs.js';
import { asyncCall, runAsync, runSync, type Steps } from '../runtime/steps.js';
import { IS_WINDOWS } from '../runtime/system.js';
import { forgetFailedWrite, noteFailedWrite } from './failed-write.js';
import { TempSpool } from './temp-spool.js';
import { writeWhole } from './whole-file.js';

/** Replaces the content of a TempFile. It writes in place, because another program may have the file open or mounted. */
export class FileWriter {
  readonly #claim: Claim;
  readonly #maxBytes: number;
  /** Resolves when the writes that are under way have ended. It never rejects. */
  #lastWrite: Promise<void> | undefined;

  constructor(claim: Claim, maxBytes: number) {
    this.#claim = claim;
    this.#maxBytes = maxBytes;
  }

  /** Writes that overlap run in the order of their calls. */
  write(content: Content): Promise<void> {
    const earlier = this.#lastWrite;
    const writing = this.#claim.activities.run(async (signal) => {
      if (earlier) await earlier;
      signal.throwIfAborted();
      await runAsync(this.#replace(content, signal), { signal });
    });
    const ended = writing.catch(ignore);
    this.#lastWrite = ended;
    return writing.finally(() => {
      if (this.#lastWrite === ended) this.#lastWrite = undefined;
    });
  }

  writeSync(content: SyncContent): void {
    const { activities, path } = this.#claim;
    if (activities.hasOpenWriter || this.#lastWrite) {
      const message = `${path} is still being written. Await that write, or end its stream, before writeSync.`;
      throw new TempError('ERR_TEMP_OPTION', message, { path });
    }
    runSync(this.#replace(content));
  }

  /** If the file `isBeingRead`, that stream may be piped into this one, so the old content has to stay readable. */
  createStream(isBeingRead: boolean): WriteStream {
    const claim = this.#claim;
    const { activities, path } = claim;
    detachIfShared(path, isBeingRead);
    // Opened here, since an open left to the thread pool could bring the file back after its removal.
    const stream = writeStreamOf(OpenFile.open(path, OPEN_TO_REPLACE, 0o600));
    forgetFailedWrite(claim);
    const [write, destroy] = [stream._write.bind(stream), stream._destroy.bind(stream)];
    let size = 0;
    stream._write = (chunk: Buffer, encoding, callback) => {
      size += chunk.length;
      if (size > this.#maxBytes) return callback(limitError(this.#maxBytes, path));
      write(chunk, encoding, (error) => {
        // A chunk that lands after the failure would pass for a rewrite, so the failure is noted again.
        if (stream.destroyed) noteFailedWrite(claim, stream.errored);
        callback(error);
      });
    };
    stream._destroy = (error, callback) => {
      if (!stream.writableFinished) noteFailedWrite(claim, error);
      destroy(error, (closeError) => {
        if (closeError && stream.writableFinished && !error) noteFailedWrite(claim, closeError);
        callback(closeError);
      });
    };
    return activities.adopt(stream);
  }

  *#replace(content: Content, signal?: AbortSignal): Steps {
    const { path, root } = this.#claim;
    const maxBytes = this.#maxBytes;
    let spool: TempSpool | undefined;
    try {
      // A stream or Blob may be reading this very file, so it is read to its end before the file is emptied.
      if (!isSyncContent(content) && lstatIfExists(path)?.size) {
        yield* asyncCall(async () => {
          spool = await TempSpool.create({ content, maxBytes, signal, parent: dirname(root) });
        });
      }
      detachIfShared(path, false);
      const writing = { flags: OPEN_TO_REPLACE, mode: 0o600, maxBytes, signal };
      yield* writeWhole(path, spool?.createReadStream() ?? content, writing);
      forgetFailedWrite(this.#claim);
    } catch (error) {
      noteFailedWrite(this.#claim, error);
      throw error;
    } finally {
      spool?.disposeSync();
    }
  }
}

/** Makes `path` a new, empty file if the old content is still wanted: by a reader, or under a hard link's name. */
function detachIfShared(path: string, isBeingRead: boolean): void {
  const stats = lstatIfExists(path, { bigint: false });
  if (!stats?.isFile() || !(stats.nlink > 1 || (isBeingRead && stats.size > 0))) return;
  // Windows keeps the name of a deleted file taken for as long as the file is open.
  const oldPath = IS_WINDOWS ? draftPathIn(dirname(path)) : path;
  if (IS_WINDOWS) renameSync(path, oldPath);
  unlinkSync(oldPath);
  closeSync(openSync(path, 'wx', 0o600));
  chmodSync(path, stats.mode & 0o777);
}
