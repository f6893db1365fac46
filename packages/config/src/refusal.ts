/** A request that cannot be carried out, and changed nothing. The message is one line: the cause, then the remedy. */
export class Refusal extends Error {}

/** Puts untrusted text into a one-line message. */
export function quoted(text: string): string {
  const shown = JSON.stringify(text.length > 80 ? `${text.slice(0, 77)}...` : text);
  return shown.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (char) => `\\u{${char.codePointAt(0)!.toString(16)}}`);
}
