import { ipToBytes, ipToText } from '@wanopt/context-table';
import fc from 'fast-check';
import { expect, test } from 'vitest';

test.each([
  ['192.0.2.1', '192.0.2.1'],
  ['::ffff:192.0.2.1', '192.0.2.1'],
  ['::FFFF:c000:0201', '192.0.2.1'],
  ['::', '::'],
  ['1::', '1::'],
  ['2001:0DB8:0:0:1:0:0:1', '2001:db8::1:0:0:1'],
  ['2001:db8::1:1:1:1:1', '2001:db8:0:1:1:1:1:1'],
  ['64:ff9b::192.0.2.1', '64:ff9b::c000:201'],
  ['fe80::1%br_lan.10', 'fe80::1'],
])('%s is shown as %s', (text, shown) => {
  expect(ipToText(ipToBytes(text))).toBe(shown);
});

test.each(['', 'example.org', '1.2.3', '1.2.3.256', '1.2.3.4%eth0', '1::2::3', '[::1]'])('"%s" is refused', (text) => {
  expect(() => ipToBytes(text)).toThrow('is not an IPv4 or IPv6 address');
});

test('any IPv6 address is written as URLs write it, and parses back', () => {
  const groups = fc.array(fc.oneof(fc.constant(0), fc.nat(0xfffe)), { minLength: 8, maxLength: 8 });
  const property = fc.property(groups, (groups) => {
    const bytes = Uint8Array.from(groups.flatMap((group) => [group >> 8, group & 0xff]));
    const url = new URL(`http://[${groups.map((group) => group.toString(16)).join(':')}]`);
    expect(`[${ipToText(bytes)}]`).toBe(url.hostname);
    expect(ipToBytes(ipToText(bytes))).toEqual(bytes);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
