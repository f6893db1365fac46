/** The token in what was pasted: alone, in a command, or in all of `wanopt invite`'s output, even if mail wrapped it. */
export function tokenIn(pasted: string): string {
  const found = /wanopt\d+-[\w-]+(?:[ \t]*\r?\n[ \t]*[\w-]+(?=[ \t]*$))*/m.exec(pasted);
  return found ? found[0].replace(/\s+/g, '') : pasted;
}
