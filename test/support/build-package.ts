// Writes ar, cpio, deb and RPM files byte by byte, so that a test can say what no honest tool would.
import { gzipSync } from 'node:zlib';
import { rawTar } from './build-archive.js';

const join = (...pieces) => Buffer.concat(pieces.flat().map((piece) => Buffer.from(piece)));
const paddedTo = (step, bytes) => join(bytes, Buffer.alloc(-bytes.length & (step - 1)));

/** A member's `name` is the field as it is stored. */
export function rawAr(members) {
  const encoded = members.map(({ name, data = '', mode = '100644', mtime = 1e9, size = Buffer.from(data).length }) => {
    const fields = [name, mtime, 0, 0, mode, size].map((value, at) => `${value}`.padEnd([16, 12, 6, 6, 8, 10][at]));
    return join(Buffer.from(fields.join(''), 'latin1'), '`\n', data, Buffer.from(data).length % 2 ? '\n' : '');
  });
  return join('!<arch>\n', encoded);
}

export function rawDeb(data, { name = 'data.tar', version = '2.0\n', after = [] } = {}) {
  const control = { name: 'control.tar', data: 'never read' };
  return rawAr([{ name: 'debian-binary', data: version }, control, { name, data }, ...after]);
}

const digits = (radix, width, ...values) => values.map((value) => value.toString(radix).padStart(width, '0')).join('');
const words = (...values) => Buffer.from(Uint16Array.from(values).buffer);
const binary = ({ inode, mode, links, mtime, size }, nameSize) =>
  words(0o70707, 1, inode, mode, 0, 0, links, 0, mtime >>> 16, mtime, nameSize, size >>> 16, size);
const newc = (magic, { inode, mode, links, mtime, size }, nameSize, sum) =>
  magic + digits(16, 8, inode, mode, 0, 0, links, mtime, size, 0, 1, 0, 0, nameSize, sum);

/** Each variant's alignment, and its header. */
export const CPIO_VARIANTS = {
  newc: [4, (entry, nameSize) => newc('070701', entry, nameSize, 0)],
  crc: [4, (entry, nameSize, sum) => newc('070702', entry, nameSize, sum)],
  odc: [
    1,
    ({ inode, mode, links, mtime, size }, nameSize) =>
      `070707${digits(8, 6, 1, inode, mode, 0, 0, links, 0)}${digits(8, 11, mtime)}${digits(8, 6, nameSize)}${digits(8, 11, size)}`,
  ],
  bin: [2, binary],
  'big-endian bin': [2, (entry, nameSize) => binary(entry, nameSize).swap16()],
};

/** An entry has `name`, and may have `data`, `mode`, `inode`, `links`, `mtime` and `size`. */
export function rawCpio(entries, variant = 'newc') {
  const [alignment, headerOf] = CPIO_VARIANTS[variant];
  return join(
    [...entries, { name: 'TRAILER!!!', mode: 0 }].flatMap(({ name, data = '', ...rest }, index) => {
      const content = Buffer.from(data);
      const fields = {
        inode: 1000 + (index % 60_000),
        mode: 0o100644,
        links: 1,
        mtime: 1e9,
        size: content.length,
        ...rest,
      };
      const sum = content.reduce((total, byte) => total + byte, 0);
      const header = headerOf(fields, Buffer.from(name).length + 1, sum);
      return [paddedTo(alignment, join(header, name, '\0')), paddedTo(alignment, content)];
    }),
  );
}

/** The lead, a signature and a header that each have one tag, and then `payload`. */
export function rawRpm(payload) {
  const lead = Buffer.alloc(96);
  lead.write('edabeedb0300', 'hex');
  lead.writeUInt16BE(5, 78);
  const header = Buffer.from(`8eade801${digits(16, 8, 0, 1, 4, 1000, 4, 0, 1, 0)}`, 'hex');
  return join(lead, paddedTo(8, header), header, payload);
}

/** Each makes an archive of files, which have `name` and `data`. */
export const PACKAGE_FORMATS = {
  ar: rawAr,
  ...Object.fromEntries(Object.keys(CPIO_VARIANTS).map((each) => [`${each} cpio`, (files) => rawCpio(files, each)])),
  'gzipped cpio': (files) => gzipSync(rawCpio(files)),
  deb: (files) => rawDeb(gzipSync(rawTar(files)), { name: 'data.tar.gz' }),
  'plain deb': (files) => rawDeb(rawTar(files).subarray(0, -1024)),
  RPM: (files) => rawRpm(gzipSync(rawCpio(files))),
  'plain RPM': (files) => rawRpm(rawCpio(files)),
};
