// The forms of a cpio header: newc and crc in hexadecimal, odc in octal, and binary in either byte order.

/** With its final zero. */
const LONGEST_NAME = 0x10000;

export interface CpioHeader {
  /** The names of one file share these two. */
  device: string;
  inode: number;
  mode: number;
  /** How many names the file had, in the archive or not. */
  links: number;
  mtime: number;
  nameSize: number;
  size: number;
  byteSum?: number | undefined;
}

export interface Variant {
  headerSize: number;
  /** The content, and the next header, start at a multiple of this. */
  alignment: number;
  /** Whether a file with several names has its content under only one of them. */
  storesContentOnce: boolean;
  /** Returns nothing if the bytes are not such a header. */
  parse(bytes: Buffer): CpioHeader | undefined;
}

const newc: Variant = {
  headerSize: 110,
  alignment: 4,
  storesContentOnce: true,
  parse(bytes) {
    const text = bytes.toString('latin1');
    if (!/^07070[12][\da-f]{104}$/i.test(text)) return undefined;
    const field = (index: number): number => Number.parseInt(text.slice(6 + 8 * index, 14 + 8 * index), 16);
    return {
      device: `${field(7)}:${field(8)}`,
      inode: field(0),
      mode: field(1),
      links: field(4),
      mtime: field(5),
      nameSize: field(11),
      size: field(6),
      byteSum: text[5] === '2' ? field(12) : undefined,
    };
  },
};

const odc: Variant = {
  headerSize: 76,
  alignment: 1,
  storesContentOnce: false,
  parse(bytes) {
    const text = bytes.toString('latin1');
    if (!/^070707[0-7]{70}$/.test(text)) return undefined;
    const field = (start: number, end: number): number => Number.parseInt(text.slice(start, end), 8);
    return {
      device: text.slice(6, 12),
      inode: field(12, 18),
      mode: field(18, 24),
      links: field(36, 42),
      mtime: field(48, 59),
      nameSize: field(59, 65),
      size: field(65, 76),
    };
  },
};

function binary(read: 'readUInt16LE' | 'readUInt16BE'): Variant {
  return {
    headerSize: 26,
    alignment: 2,
    storesContentOnce: false,
    parse(bytes) {
      const word = (index: number): number => bytes[read](2 * index);
      if (word(0) !== 0o70707) return undefined;
      return {
        device: `${word(1)}`,
        inode: word(2),
        mode: word(3),
        links: word(6),
        mtime: word(8) * 0x10000 + word(9),
        nameSize: word(10),
        size: word(11) * 0x10000 + word(12),
      };
    },
  };
}

const BINARY: Variant[] = [binary('readUInt16LE'), binary('readUInt16BE')];

export function parseHeader(bytes: Buffer, variant: Variant): CpioHeader | undefined {
  const header = bytes.length === variant.headerSize ? variant.parse(bytes) : undefined;
  return header && header.nameSize > 0 && header.nameSize <= LONGEST_NAME ? header : undefined;
}

/** The variant of the archive that starts with `head`. */
export function variantOf(head: Buffer): Variant | undefined {
  const fits = (variant: Variant): boolean => {
    const header = parseHeader(head.subarray(0, variant.headerSize), variant);
    if (!header || !BINARY.includes(variant)) return header !== undefined;
    // Two bytes of magic prove little, so the name has to end where the header says.
    return head.indexOf(0, variant.headerSize) === variant.headerSize + header.nameSize - 1;
  };
  return [newc, odc, ...BINARY].find(fits);
}
