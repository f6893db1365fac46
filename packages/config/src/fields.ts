/** Values as people type them. Each schema takes text, and gives the value in its canonical form. */
import { z } from 'zod';
import {
  formatHostPort,
  formatIp,
  parseIp,
  formatSubnet,
  parseHostPort,
  parseListenAddress,
  parseSubnet,
} from './addresses.js';
import { parseHostPattern, parseHostPatterns } from './hosts.js';
import { quoted, Refusal } from './refusal.js';
import { formatPorts, parsePorts } from './rules.js';
import { HASH_FIELDS, parseLinkRate } from './sharing.js';
import { exactDuration, exactSize, parseDuration, parseSize } from './units.js';

const MAX_FIELD_LENGTH = 300;

export function field<T>(parse: (text: string) => T, maxLength = MAX_FIELD_LENGTH): z.ZodType<T, string> {
  return z.string().transform((text, context) => {
    try {
      if (text.length > maxLength) throw new Refusal(`${quoted(text)} is over ${maxLength} characters.`);
      return parse(text);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      context.addIssue({ code: 'custom', message: error.message });
      return z.NEVER;
    }
  });
}

function ranged(parse: (text: string) => number, format: (value: number) => string) {
  return (min: number, max: number) =>
    field((text) => {
      const value = parse(text);
      if (value >= min && value <= max) return value;
      throw new Refusal(`${quoted(text)} is out of range. Use ${format(min)} to ${format(max)}.`);
    });
}

/** In JSON it may be a number as well. */
export const countField = (min: number, max: number): z.ZodType<number, string | number> =>
  z
    .union([z.number(), z.string()], 'give a whole number.')
    .transform(String)
    .pipe(ranged((text) => (/^\d+$/.test(text) ? Number(text) : NaN), String)(min, max));

export const sizeField = ranged(parseSize, exactSize);
export const durationField = ranged(parseDuration, exactDuration);
/** Bits a second; 0 for `unknown`. */
export const rateField = field((text) => (text.trim().toLowerCase() === 'unknown' ? 0 : parseLinkRate(text)));
export const hostPortField = field((text) => formatHostPort(parseHostPort(text)));
export const listenField = field((text) => formatHostPort(parseListenAddress(text)));
export const addressField = field((text) => {
  const ip = parseIp(text.trim());
  if (ip === undefined) throw new Refusal(`${quoted(text)} is not an IP address. Write one like 192.0.2.1.`);
  return formatIp(ip);
});
export const subnetField = field((text) => formatSubnet(parseSubnet(text)));

/** Addresses or subnets, with commas between; or `none`. */
export const proxiesField = field((text) =>
  text.trim().toLowerCase() === 'none' ? [] : text.split(',').map((each) => formatSubnet(parseSubnet(each))),
);

export const hostField = field(parseHostPattern);
export const hostsField = field(parseHostPatterns, 16_384);
/** Undefined for `off`. */
export const optionalListenField = field((text) =>
  text.trim().toLowerCase() === 'off' ? undefined : formatHostPort(parseListenAddress(text)),
);
export const switchField = field((text) => {
  const word = text.trim().toLowerCase();
  if (['on', 'true', 'off', 'false'].includes(word)) return word === 'on' || word === 'true';
  throw new Refusal(`${quoted(text)} is neither on nor off. Use one of those.`);
});

export const portsField = field((text) => formatPorts(parsePorts(text)));

export function choiceField<const Choice extends string>(what: string, choices: readonly Choice[]) {
  return field((text) => {
    const choice = choices.find((known) => known === text.trim().toLowerCase());
    if (!choice) throw new Refusal(`${quoted(text)} is not ${what}. Use one of ${choices.join(', ')}.`);
    return choice;
  }).meta({ enum: [...choices] });
}

/** Some of the fields of a flow, in their usual order. */
export const hashField = field((text) => {
  const words = text
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean);
  const unknown = words.length ? words.find((word) => !HASH_FIELDS.some((known) => known === word)) : text;
  if (unknown === undefined) return HASH_FIELDS.filter((known) => words.includes(known));
  throw new Refusal(`${quoted(unknown)} is not a field of a flow. Use some of ${HASH_FIELDS.join(', ')}.`);
});

export const interfaceField = field((text) => {
  if (/^\w[\w.-]{0,14}$/.test(text)) return text;
  throw new Refusal(`${quoted(text)} is not an interface name that can be used. \`ip link\` lists this host's.`);
});

export const nameField = field((text) => {
  const name = text.normalize();
  if (/^[\p{L}\p{N}]([\p{L}\p{M}\p{N} ._-]{0,61}[\p{L}\p{M}\p{N}])?$/u.test(name)) return name;
  throw new Refusal(
    `${quoted(text)} is not a name. Use up to 63 letters and digits, with spaces, dots, dashes or underscores between.`,
  );
});

export type Compression = 'auto' | 'off' | 'lz4' | `zstd:${number}`;

export const compressionField = field((text) => {
  const choice = text.trim().toLowerCase();
  if (/^(auto|off|lz4|zstd:([1-9]|1[0-9]))$/.test(choice)) return choice as Compression;
  throw new Refusal(`${quoted(text)} is not a compression. Use auto, off, lz4, or zstd:1 to zstd:19.`);
});

/** Parses `input`, or throws a `Refusal` for the first thing wrong with it. */
export function parseOrRefuse<T>(schema: z.ZodType<T>, input: unknown): T {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const { code, path, message } = result.error.issues[0]!;
  throw new Refusal(code === 'custom' || !path.length ? message : `${path.join('.')}: ${message}`);
}
