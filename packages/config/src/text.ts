/** More than the export of the largest configuration that the limits allow, which is about 15 MiB. */
export const MAX_CONFIGURATION_BYTES = 20 * 1024 * 1024;
/** In UTF-16 it takes twice the room. */
export const MAX_CONFIGURATION_FILE_BYTES = 2 * MAX_CONFIGURATION_BYTES;

/** A text file as any editor saves it: in UTF-8 or UTF-16, with a byte-order mark or none, and with any line ends. */
export function decodeText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  // Without a mark, UTF-16 shows in the zero half of its first character.
  const isLittle = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBig = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const text = new TextDecoder(isLittle ? 'utf-16le' : isBig ? 'utf-16be' : 'utf-8').decode(bytes);
  return text
    .replace(/^\uFEFF+/, '')
    .replace(/\r+\n?/g, (ends) => (ends.endsWith('\n') ? '\n' : '\n'.repeat(ends.length)));
}

/** For reading: `a, b, c and 4 more`. `count` is for a list of which only the start is at hand. */
export const abridged = (items: string[], count = items.length): string =>
  items.slice(0, 3).join(', ') + (count > 3 ? ` and ${count - 3} more` : '');

/** Splits a text that is a cause and then its remedy. A full stop with a space before it is part of a quoted nftables rule. */
export function splitFault(fault: string): { cause: string; remedy: string } {
  const [cause = '', ...remedy] = fault.split(/(?<! )\. /);
  return { cause, remedy: remedy.join('. ') };
}
