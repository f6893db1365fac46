import { quoted, Refusal } from './refusal.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;
export const TiB = 1024 * GiB;

const SIZE_UNITS = { TiB, GiB, MiB, KiB, B: 1 };
const OTHER_SIZE_UNITS = { TB: 1e12, GB: 1e9, MB: 1e6, kB: 1e3, T: TiB, G: GiB, M: MiB, K: KiB, '': 1 };
const TIME_UNITS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };
const RATE_UNITS = { Gbit: 1e9, Mbit: 1e6, kbit: 1e3, bit: 1 };

function parseQuantity(text: string, units: Record<string, number>): number | undefined {
  const [, digits, unit] = /^(\d{1,16}(?:\.\d{1,9})?) ?([a-z]*)$/i.exec(text.trim()) ?? [];
  const scale = Object.entries(units).find(([name]) => name.toLowerCase() === unit?.toLowerCase())?.[1];
  return scale && Math.round(Number(digits) * scale);
}

function formatExactly(value: number, units: Record<string, number>): string {
  const [name, scale] =
    Object.entries(units).find(([, scale]) => value >= scale && value % scale === 0) ?? Object.entries(units).at(-1)!;
  return `${value / scale}${name}`;
}

/** Bytes. K, M, G and T alone are binary, as in `df`; a bare number is bytes. */
export function parseSize(text: string): number {
  const bytes = parseQuantity(text, { ...SIZE_UNITS, ...OTHER_SIZE_UNITS });
  if (bytes === undefined) throw new Refusal(`${quoted(text)} is not a size. Write one like 8KiB, 256MiB or 2TB.`);
  return bytes;
}

/** Milliseconds. */
export function parseDuration(text: string): number {
  const ms = parseQuantity(text, { ...TIME_UNITS, min: TIME_UNITS.m });
  if (ms === undefined) throw new Refusal(`${quoted(text)} is not a duration. Write one like 30s, 10m, 2h or 7d.`);
  return ms;
}

/** Bits a second. */
export function parseRate(text: string): number {
  const bps = parseQuantity(text.replace(/bit\/s\s*$|bps\s*$/, 'bit'), RATE_UNITS);
  if (bps === undefined) throw new Refusal(`${quoted(text)} is not a rate. Write one like 512kbit, 20Mbit or 1Gbit.`);
  return bps;
}

/** As a setting is written: nothing is rounded. */
export const exactSize = (bytes: number): string =>
  formatExactly(bytes, { TiB, TB: 1e12, GiB, GB: 1e9, MiB, MB: 1e6, KiB, B: 1 });
export const exactDuration = (ms: number): string => formatExactly(ms, TIME_UNITS);
export const exactRate = (bps: number): string => (bps ? formatExactly(bps, RATE_UNITS) : 'unknown');

/** For reading: `12.5 Mbit/s`. */
export function formatRate(bps: number): string {
  const [name, scale] = Object.entries(RATE_UNITS).find(([, scale]) => Math.abs(bps) >= scale) ?? ['bit', 1];
  return `${scale === 1 ? Math.round(bps) : (bps / scale).toFixed(1)} ${name}/s`;
}

/** For reading: the share of the LAN's bytes that did not cross the WAN. It is never rounded up, so a loss shows. */
export function formatSaved({ lan, wan }: { lan: number; wan: number }): string {
  return lan ? `${(Math.floor((1000 * (lan - wan)) / lan) / 10).toFixed(1)}%` : '-';
}

/** For reading: `1.5 MiB`. */
export function formatSize(bytes: number): string {
  const [name, scale] = Object.entries(SIZE_UNITS).find(([, scale]) => Math.abs(bytes) >= scale) ?? ['B', 1];
  return `${scale === 1 ? Math.round(bytes) : (bytes / scale).toFixed(1)} ${name}`;
}

/** For reading: `2h 5m`. */
export function formatDuration(ms: number): string {
  const parts = Object.entries(TIME_UNITS).map(([name, scale], i, all) => ({
    name,
    count: Math.floor((Math.max(0, ms) % (all[i - 1]?.[1] ?? Infinity)) / scale),
  }));
  const first = parts.findIndex(({ count }) => count > 0);
  const shown = first < 0 ? parts.slice(-1) : parts.slice(first, first + 2);
  return shown.map(({ name, count }) => `${count}${name}`).join(' ');
}
