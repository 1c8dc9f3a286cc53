import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { connect, constants, createServer } from 'node:http2';
import { PassThrough, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { TempDir, TempFile, TempSpool } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { box, coded, resourcesIn, thrownBy } from '../support/sandbox.js';
import { listen } from '../support/server.js';

/** Starts an HTTP/2 upload, and returns both of its ends once the server has the request. */
async function startUpload(event = 'request') {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = connect(`http://127.0.0.1:${server.address().port}`).on('error', () => {});
  box.cleanups.push(() => {
    client.destroy();
    server.close();
  });
  const controller = new AbortController();
  const upload = client.request({ ':method': 'POST' }, { signal: controller.signal }).on('error', () => {});
  upload.write('first half');
  const [request] = await once(server, event);
  const closed = new Promise((resolve) => (request.stream ?? request).on('error', () => {}).once('close', resolve));
  // A stream with unread data may not close until that is read.
  return { client, upload, controller, request, noticed: () => Promise.race([closed, sleep(100)]) };
}

const ENDINGS = {
  'an abort signal': ({ controller }) => controller.abort(),
  'a destroyed stream': ({ upload }) => upload.destroy(),
  'a stream error': ({ upload }) => upload.destroy(new Error('gave up')),
  'a lost connection': ({ client }) => client.destroy(undefined, constants.NGHTTP2_CANCEL),
};

describe.each(['request', 'stream'])('an HTTP/2 %s', (event) => {
  test.each(Object.keys(ENDINGS))('that ends by %s is refused, before or during the call', async (ending) => {
    const before = await startUpload(event);
    ENDINGS[ending](before);
    await before.noticed();
    await expect(TempFile.create({ content: before.request })).rejects.toThrow();

    const during = await startUpload(event);
    const failure = thrownBy(() => TempFile.create({ content: during.request }));
    ENDINGS[ending](during);
    expect(await failure).toBeInstanceOf(Error);
    expect(resourcesIn()).toEqual([]);
  });

  test('that is complete is accepted', async () => {
    const { upload, request } = await startUpload(event);
    upload.end(', second half');
    await using file = await TempFile.create({ content: request });
    expect(await file.read('utf8')).toBe('first half, second half');
  });
});

test.each([
  ['a spool', (content) => TempSpool.create({ content })],
  ['a tree', (content) => TempDir.create({ files: { content } })],
])('%s refuses an aborted HTTP/2 request too', async (_, create) => {
  const exchange = await startUpload();
  exchange.controller.abort();
  await exchange.noticed();
  await expect(create(exchange.request)).rejects.toThrow();
});

test('an HTTP/1 request that was aborted before the call is refused', async () => {
  let received;
  const url = await listen((request) => (received = request));
  const upload = httpRequest(url, { method: 'POST' }).on('error', () => {});
  upload.write('first half');
  await expect.poll(() => received).toBeDefined();
  upload.destroy();
  await expect.poll(() => received.destroyed).toBe(true);
  await expect(TempFile.create({ content: received })).rejects.toEqual(coded('ECONNRESET'));
});

test('a stream that was destroyed, used up or truncated by its parser is refused', async () => {
  const used = Readable.from(['a']);
  await used.toArray();
  const truncated = Object.assign(Readable.from(['a']), { truncated: true });
  const create = (content) => TempFile.create({ content });
  await expect(create(new PassThrough().destroy())).rejects.toEqual(coded('ERR_STREAM_PREMATURE_CLOSE'));
  await expect(create(used)).rejects.toEqual(coded('ERR_TEMP_OPTION', /already been read/));
  await expect(create(truncated)).rejects.toEqual(coded('ERR_TEMP_LIMIT', /cut off/));
});
