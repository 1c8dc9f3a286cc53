import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { TempUnzip } from 'tempscope';
import { describe, expect, test } from 'vitest';
import { corpus, expectTree } from '../support/corpus.js';
import { asOrdinaryUser, coded, fixture, inWork } from '../support/sandbox.js';
import { listed } from '../support/unpack.js';

// The two entries of this one share their data, which is also how a zip bomb is made.
const REFUSED = { 'COMPRESS-227.zip': ['ERR_ARCHIVE_UNSAFE'] };

describe.each(['archives', 'formats', 'reported', 'packages'])('%s', (name) => {
  test.for(corpus(name))(
    '$file',
    async ({ path, parts = [path], options, tree, mayRefuse, error = REFUSED[basename(path)] }) => {
      // The archive and the engine are fetched first, since their folders may be closed to the ordinary user.
      for (const part of parts) fs.copyFileSync(join(dirname(path), basename(part)), inWork(basename(part)));
      await listed(fixture('project.tar.xz'));
      await asOrdinaryUser(async () => {
        const extracting = TempUnzip.create(inWork(basename(path)), { ...options, onWarning() {} });
        if (error) return expect(error).toContain((await extracting.catch((failure) => failure)).code);
        if (name === 'packages' && mayRefuse)
          return expect(extracting).rejects.toEqual(coded('ERR_ARCHIVE_FORMAT', mayRefuse));
        await using folder = await extracting;
        expectTree(folder.path, tree);
      });
    },
  );
});
