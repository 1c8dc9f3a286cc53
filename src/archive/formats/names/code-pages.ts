import { attempt } from '../../../base/attempt.js';

/** Returns nothing for bytes that are not valid in its encoding. */
export type Decode = (bytes: Buffer) => string | undefined;

/** The characters of bytes 0x80 to 0xFF in the DOS code pages, which `TextDecoder` does not know. */
const UPPER_HALVES: Record<string, string> = {
  437: 'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u00a0',
  850: 'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐└┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\u00ad±‗¾¶§÷¸°¨·¹³²■\u00a0',
};

/** Bytes 0x80 to 0x9F. Some versions of Node decode them as Latin-1, where they are control characters. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** Windows's own names, which `TextDecoder` does not know either. */
const ALIASES = new Map(Object.entries({ cp932: 'shift_jis', cp936: 'gbk', cp949: 'euc-kr', cp950: 'big5' }));

/** Returns nothing for a label that this runtime does not know. */
export function decoderFor(label: string): Decode | undefined {
  const upperHalf = UPPER_HALVES[/^(?:cp|ibm)-?(\d+)$/i.exec(label)?.[1] ?? ''];
  if (upperHalf) return byTable(upperHalf);
  const decoder = attempt(() => new TextDecoder(ALIASES.get(label.toLowerCase()) ?? label, { fatal: true }));
  if (!decoder) return undefined;
  if (decoder.encoding === 'windows-1252') return byTable(WINDOWS_1252);
  const decode: Decode = (bytes) => attempt(() => decoder.decode(bytes));
  return decoder.encoding === 'euc-kr' ? withUnifiedHangul(decode) : decode;
}

/** `table` starts at byte 0x80. Every other byte is the character of its own number. */
function byTable(table: string): Decode {
  return (bytes) => Array.from(bytes, (byte) => table[byte - 0x80] ?? String.fromCharCode(byte)).join('');
}

/** Windows writes code page 949, which adds the syllables that EUC-KR lacks, in order. Node's decoder has none of them. */
function withUnifiedHangul(decode: Decode): Decode {
  let added: string[] | undefined;
  const listAdded = (): string[] => {
    const pairs = Array.from({ length: 25 * 94 }, (_, index) => [0xb0 + Math.floor(index / 94), 0xa1 + (index % 94)]);
    const standard = new Set(decode(Buffer.from(pairs.flat())));
    const syllables = Array.from({ length: 11_172 }, (_, index) => String.fromCharCode(0xac00 + index));
    return syllables.filter((syllable) => !standard.has(syllable));
  };
  const decodePair = (lead: number, trail: number): string | undefined => {
    if (lead > 0xa0 && trail > 0xa0) return decode(Buffer.from([lead, trail]));
    if (!/[A-Za-z\x81-\xfe]/.test(String.fromCharCode(trail))) return undefined;
    // Rows have 178 cells, and from 0xA1 on only the 84 that EUC-KR leaves free.
    const rowStart = lead <= 0xa0 ? (lead - 0x81) * 178 : 32 * 178 + (lead - 0xa1) * 84;
    added ??= listAdded();
    return added[rowStart + trail - (trail > 0x80 ? 0x4d : trail > 0x60 ? 0x47 : 0x41)];
  };
  return (bytes) => {
    let text = '';
    for (let at = 0; at < bytes.length; at++) {
      const lead = bytes[at] as number;
      const character = lead < 0x80 ? String.fromCharCode(lead) : decodePair(lead, bytes[++at] ?? 0);
      if (character === undefined) return undefined;
      text += character;
    }
    return text;
  };
}
