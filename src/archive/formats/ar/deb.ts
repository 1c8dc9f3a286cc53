// A Debian package is an ar of its format's version, a tar of control files, and a tar of the files to install.
import { quote } from '../../../base/text.js';
import type { Steps } from '../../../runtime/steps.js';
import type { ReadContext } from '../../api/context.js';
import { type ByteStream, concatenated } from '../../source/byte-stream.js';
import { ArMembers, checkSkipped } from './members.js';

/** Signatures and the like add a few to the usual three. */
const MOST_MEMBERS = 64;
const LONGEST_VERSION = 16;

/** The bytes of `data.tar`, still compressed. They end only once the rest of the package has proved whole. */
export function debPayload(input: ByteStream, context: ReadContext): ByteStream {
  const members = new ArMembers({ stream: () => input }, context);
  const { bytes } = members;
  let count = 0;
  let skipped = 0;
  let hasData = false;

  function* nextData(): Steps<ByteStream | undefined> {
    for (let member = yield* members.next(); member; member = yield* members.next()) {
      if (++count > MOST_MEMBERS) throw context.corrupt('it has more members than a Debian package can');
      if (count === 1) checkVersion(yield* members.take(Math.min(member.size, LONGEST_VERSION)), context);
      if (/^data\.tar(\.|$)/.test(member.name)) {
        if (hasData) throw context.corrupt('it is a Debian package with two data.tar members');
        hasData = true;
        return bytes.until(bytes.position + member.size);
      }
      skipped += member.size;
      checkSkipped(skipped, context);
    }
    if (!hasData) throw context.corrupt('it is a Debian package with no data.tar, so it may be cut short');
  }
  return concatenated(nextData, bytes);
}

function checkVersion(content: Buffer, context: ReadContext): void {
  const version = content.toString('latin1').trim();
  if (version.startsWith('2.')) return;
  const problem = `is a Debian package in the format version ${quote(version)}, which tempscope does not read.`;
  throw context.error('ERR_ARCHIVE_UNSUPPORTED', `${problem} Use dpkg-deb.`);
}
