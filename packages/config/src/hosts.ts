/** Host names, and patterns for them: `*.example.com` stands for every name under that one, however deep. */
import { domainToASCII } from 'node:url';
import { isDnsName, parseIp } from './addresses.js';
import { quoted, Refusal } from './refusal.js';

export const MAX_HOSTS = 256;

/** Those of one certificate (RFC 5280, section 4.2.1.10). With none permitted, all are. */
export interface NameConstraint {
  permitted: string[];
  excluded: string[];
}

export function parseHostPattern(text: string): string {
  const [, star = '', rest = ''] = /^(\*\.)?(.*?)\.?$/s.exec(text.trim()) ?? [];
  const name = /[/:?#@\\%]/.test(rest) ? '' : domainToASCII(rest);
  if (isDnsName(name) && parseIp(name) === undefined) return star + name;
  throw new Refusal(`${quoted(text)} is not a host name. Write one like files.example.com or *.example.com.`);
}

/** Parted by commas or spaces; `none` for no host. */
export function parseHostPatterns(text: string): string[] {
  const words = text.split(/[\s,]+/).filter(Boolean);
  if (words.length > MAX_HOSTS)
    throw new Refusal(`there can be at most ${MAX_HOSTS} hosts. Use *.example.com for many.`);
  return words.join().toLowerCase() === 'none' ? [] : [...new Set(words.map(parseHostPattern))];
}

export const formatHostPatterns = (patterns: string[]): string => patterns.join(', ') || 'none';

export const hostMatches = (pattern: string, name: string): boolean =>
  pattern.startsWith('*.') ? name.endsWith(pattern.slice(1)) : name === pattern;

export function permits(constraints: NameConstraint[], name: string): boolean {
  const covers = (base: string): boolean =>
    !base || name === base || name.endsWith(base.startsWith('.') ? base : `.${base}`);
  return constraints.every(
    ({ permitted, excluded }) => (!permitted.length || permitted.some(covers)) && !excluded.some(covers),
  );
}

export const withoutUsualPort = (url: string): string =>
  url.replace(/^(?:(http:\/\/[^/]*):80|(https:\/\/[^/]*):443)(?=\/)/, '$1$2');
