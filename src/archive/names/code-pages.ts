import { attempt } from '../../errors.js';

/** Returns nothing for bytes that are not valid in its encoding. */
export type Decode = (bytes: Buffer) => string | undefined;

/** The characters of bytes 0x80 to 0xFF in the DOS code pages, which `TextDecoder` does not know. */
const UPPER_HALVES: Record<string, string> = {
  437: 'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u00a0',
  850: 'ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐└┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\u00ad±‗¾¶§÷¸°¨·¹³²■\u00a0',
};

/** Returns nothing for a label that this runtime does not know. */
export function decoderFor(label: string): Decode | undefined {
  const upperHalf = UPPER_HALVES[/^(?:cp|ibm)-?(\d+)$/i.exec(label)?.[1] ?? ''];
  if (upperHalf) {
    return (bytes) =>
      Array.from(bytes, (byte) => (byte < 0x80 ? String.fromCharCode(byte) : upperHalf[byte - 0x80])).join('');
  }
  const decoder = attempt(() => new TextDecoder(label, { fatal: true }));
  return decoder && ((bytes) => attempt(() => decoder.decode(bytes)));
}
