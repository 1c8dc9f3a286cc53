import { buffer } from 'node:stream/consumers';
import { streamTar, streamZip, TempDir } from 'tempscope';
import { expect, test } from 'vitest';
import { withFaults } from '../support/faults.js';
import { coded } from '../support/sandbox.js';

test.each([streamZip, streamTar])(
  '%o of a folder that is half removed fails, instead of lacking files',
  async (stream) => {
    const dir = TempDir.createSync({ files: { a: 'a', b: 'b' } });
    const archive = stream(dir);
    const stuck = (call, [path]) => call === 'unlink' && path.endsWith('b') && 'EIO';
    await expect(withFaults(stuck, () => dir.dispose())).rejects.toEqual(coded('ERR_TEMP_CLEANUP'));
    await expect(buffer(archive)).rejects.toEqual(coded('ERR_TEMP_DISPOSED'));
    await dir.dispose();
  },
);
