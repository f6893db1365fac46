import { BlockList } from 'node:net';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { check, upTo } from '../../dedup/test/samples.js';
import { anyHarms, harmed, unlessRefused } from '../../tunnel/test/mutation.js';
import * as fields from '../src/fields.js';
import * as config from '../src/index.js';

const { formatIp, parseIp, parseOrRefuse, parseSubnet, Refusal, subnetHolds } = config;
const anyIp = fc.oneof(fc.ipV4(), fc.ipV6());

describe('addresses', () => {
  test('every IP address comes back as the one that Node takes it for', () => {
    check(
      2000,
      fc.property(anyIp, (text) => {
        const canonical = formatIp(parseIp(text)!);
        expect(parseIp(canonical)).toBe(parseIp(text));
        const list = new BlockList();
        list.addAddress(text, text.includes(':') ? 'ipv6' : 'ipv4');
        expect(list.check(canonical, canonical.includes(':') ? 'ipv6' : 'ipv4')).toBe(true);
      }),
    );
  });

  test('a subnet holds its first and last address, and neither neighbour', () => {
    check(
      1000,
      fc.property(anyIp, upTo(128), (text, bits) => {
        const ip = parseIp(text)!;
        const size = 1n << BigInt(config.isMapped(ip) ? bits % 33 : bits);
        const subnet = { first: ip - (ip % size), last: ip - (ip % size) + size - 1n };
        expect(parseSubnet(config.formatSubnet(subnet))).toEqual(subnet);
        const holds = [subnet.first - 1n, subnet.first, ip, subnet.last + 1n].map((at) => subnetHolds(subnet, at));
        expect(holds).toEqual([false, true, true, false]);
      }),
    );
  });

  test('an IPv4 address is the same in its mapped form, and no IPv6 subnet holds it', () => {
    expect(config.parseHostPort('[::ffff:192.0.2.1]:80')).toEqual({ host: '192.0.2.1', port: 80 });
    expect(subnetHolds(parseSubnet('::/0'), parseIp('192.0.2.1')!)).toBe(false);
  });

  test('a port alone listens on loopback', () => {
    expect(config.parseListenAddress('8080')).toEqual({ host: '127.0.0.1', port: 8080 });
  });
});

describe('quantities', () => {
  test('every size and duration comes back exactly', () => {
    check(
      2000,
      fc.property(upTo(2 ** 20), fc.constantFrom(1, 1000, 1024, 60_000, 1e6, 2 ** 20, 1e9), (count, scale) => {
        expect(config.parseSize(config.exactSize(count * scale))).toBe(count * scale);
        expect(config.parseDuration(config.exactDuration(count * scale))).toBe(count * scale);
      }),
    );
  });

  test('units mean what they say', () => {
    expect(['1K', '1kB', '1.5 MiB', '2tb', '7'].map(config.parseSize)).toEqual([1024, 1000, 1_572_864, 2e12, 7]);
    expect(['30s', '2min', '1.5h', '7d'].map(config.parseDuration)).toEqual([30_000, 120_000, 5_400_000, 604_800_000]);
  });
});

test.each([
  ['host and port', fields.hostPortField, ['192.0.2.1:80', '[2001:db8::1.2.3.4]:65535', 'Files.example.org:445']],
  ['listen address', fields.listenField, ['8080', 'localhost:1', '[::]:7800', '0.0.0.0:7800']],
  ['subnet', fields.subnetField, ['10.1.0.0/16', '2001:db8::/48', '::ffff:10.0.0.0/104', '::1']],
  ['name', fields.nameField, ['hq', 'Zürich 2', 'branch-office_1.a']],
] as const)('a mistyped %s is refused in one line, or has a form that reads as itself', (_, field, samples) => {
  check(
    3000,
    fc.property(fc.constantFrom(...samples), anyHarms, (sample, harms) => {
      const { data, error } = field.safeParse(harmed(Buffer.from(sample), harms).toString());
      if (error) expect(error.issues[0]!.message).toMatch(/^\P{Cc}{10,400}$/u);
      else expect(field.parse(data)).toBe(data);
    }),
  );
});

test.each(config.SETTING_KEYS)('whatever is stored for %s can be read at the next start', (key) => {
  check(
    1000,
    fc.property(anyHarms, (harms) => {
      const typed = harmed(Buffer.from(config.SETTINGS[key].initial), harms).toString();
      const stored = unlessRefused(Refusal, () => config.canonicalSetting(key, typed));
      if (stored) expect(config.readSettings({ [key]: stored })).toEqual(config.readSettings({ [key]: typed }));
    }),
  );
});

test('a name fits the 255 bytes that a token has for it, even if normalizing lengthens it', () => {
  for (const letter of ['\u{20000}', '\u0958', '\ufb2c']) {
    const name = unlessRefused(Refusal, () => parseOrRefuse(fields.nameField, letter.repeat(63)));
    expect(Buffer.byteLength(name ?? '')).toBeLessThanOrEqual(255);
  }
});
