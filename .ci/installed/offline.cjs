// Preloaded into the docs' examples. Downloads come from the disk, and a server gets one request on loopback and closes.
const { readFileSync } = require('node:fs');
const { Server } = require('node:http');
const { basename } = require('node:path');

const realFetch = fetch;
const fetchFromDisk = async (url) => new Response(readFileSync(basename(new URL(url.url ?? url).pathname)));
globalThis.fetch = fetchFromDisk;

const { listen } = Server.prototype;
Server.prototype.listen = function () {
  return listen.call(this, 0, '127.0.0.1', async () => {
    const response = await realFetch(`http://127.0.0.1:${this.address().port}/`);
    await response.arrayBuffer();
    setTimeout(process.exit, 100, response.ok ? 0 : 1);
  });
};
