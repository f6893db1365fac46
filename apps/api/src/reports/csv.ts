import type { Zone } from './zone.js';

export type Cell = string | number | null;

function cellText(cell: Cell): string {
  if (typeof cell !== 'string') return cell === null ? '' : String(cell);
  // A spreadsheet would run such text as a formula.
  const inert = /^[\s=+\-@\uff1d\uff0b\uff0d\uff20]/.test(cell) ? `'${cell}` : cell;
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/**
 * RFC 4180, after a byte order mark, without which Excel takes UTF-8 for another encoding. `columns` are fields of the
 * rows. `at` becomes two: the zone's own time in a form that spreadsheets read, and UTC, which no clock change repeats.
 */
export function csvOf(columns: string[], rows: Record<string, Cell | undefined>[], zone: Zone): string {
  const localTime = (at: string): string =>
    new Date(zone.wallOf(Date.parse(at))).toISOString().slice(0, 16).replace('T', ' ');
  const lines = [
    columns.flatMap((column) => (column === 'at' ? ['localTime', column] : column)),
    ...rows.map((row) =>
      columns.flatMap((column) => (column === 'at' ? [localTime(String(row.at)), row.at!] : (row[column] ?? null))),
    ),
  ];
  return `\ufeff${lines.map((cells) => `${cells.map(cellText).join()}\r\n`).join('')}`;
}
