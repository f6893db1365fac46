/** A heading that starts with `>` stands for a column of numbers, which is aligned to the right. */
export function table(headings: string[], rows: string[][]): string {
  const titles = headings.map((heading) => heading.replace(/^>/, ''));
  const widths = titles.map((title, i) => rows.reduce((width, row) => Math.max(width, row[i]!.length), title.length));
  const pad = (cell: string, i: number): string =>
    headings[i]![0] === '>' ? cell.padStart(widths[i]!) : cell.padEnd(widths[i]!);
  return [titles, ...rows].map((row) => row.map(pad).join('  ').trimEnd()).join('\n');
}

/** The share of the LAN's bytes that did not cross the WAN. A loss shows as a loss. */
export function saved({ lan, wan }: { lan: number; wan: number }): string {
  return lan ? `${(Math.floor(1000 * (1 - wan / lan)) / 10).toFixed(1)}%` : '-';
}
