import { decodeText, MAX_CONFIGURATION_BYTES, Refusal } from '@wanopt/config';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { largestConfiguration } from '../../../test/harness/configurations.js';
import { configurationChanges } from '../src/audit/records.js';
import { formatConfiguration, parseConfiguration } from '../src/configuration/file.js';

const rule = (port) => ({ action: 'pass', ports: String(port), protocol: 'any' });
const SAMPLE = {
  version: 1,
  settings: { compression: 'off', 'flows.limit': '100', 'admin.listen': '[::1]:7443' },
  subnets: ['10.1.0.0/16', '::/0'],
  forwards: [{ listen: '127.0.0.1:8080', target: 'files.example.com:80' }],
  socks: ['127.0.0.1:1080'],
  applications: [{ name: 'ERP', protocol: 'tcp', hosts: ['*.erp.example'] }],
  classes: [{ name: 'default', priority: 3, share: '2Mbit', ceiling: '100%', applications: ['ERP'] }],
  links: [{ name: 'dsl', source: '192.0.2.2', rate: '20Mbit', backup: false }],
  rules: [rule(22), { action: 'compress', from: '10.1.2.0/24', ports: '80,443', protocol: 'tcp' }],
  bridge: { lan: 'eth1', wan: '1.10' },
};

test.each(['yaml', 'json'])('%s reads back as it was written, in any encoding and with any line ends', (format) => {
  const text = formatConfiguration(SAMPLE, format);
  for (const ends of ['\n', '\r\n', '\r']) {
    for (const saved of ['', '\uFEFF'].map((mark) => mark + text.replaceAll('\n', ends))) {
      for (const bytes of [Buffer.from(saved), Buffer.from(saved, 'utf16le'), Buffer.from(saved, 'utf16le').swap16()]) {
        expect(parseConfiguration(decodeText(bytes))).toEqual(SAMPLE);
      }
    }
  }
});

test('values are taken as they were typed, and made canonical', () => {
  const text =
    'settings: {compression: off, repository.size: 1024M}\nsocks: [1080]\nbridge: {lan: 010, wan: 1.10}\nrules:';
  expect(parseConfiguration(text)).toEqual({
    settings: { compression: 'off', 'repository.size': '1GiB' },
    socks: ['127.0.0.1:1080'],
    bridge: { lan: '010', wan: '1.10' },
    rules: [],
  });
  expect(parseConfiguration(JSON.stringify(SAMPLE, null, '\t'))).toEqual(SAMPLE);
});

test.each([
  [
    'settings:\n  compression: auto\n  repository.size: lots',
    /^line 3, settings.repository.size: "lots" is not a size/,
  ],
  ['settings:\n  colour: red', /^line 2, settings.colour: there is no setting "colour"/],
  ['settings:\n  compression:', /^line 2, settings.compression: it has no value/],
  ['settings:\n  compression: off\n  compression: lz4', /^line 3, settings.compression: this key is there twice/],
  ['{\n "subnets": [\n  "10.0.0.0/8",\n  "10.0.0.1/8"\n ]\n}', /^line 4, subnets\[2\]: .* has bits set/],
  ['socks:\n  - 1080\n  - localhost:1080', /^line 3, socks\[2\]: 127.0.0.1:1080 is there twice/],
  ['rules:\n  - action: pass\n    port: 80', /^line 3, rules\[1\].port: there is no such key. Use one of action,/],
  ['rules:\n  - ports: 80', /^line 2, rules\[1\]: it has no action/],
  [
    'applications:\n  - name: x\n    hosts:\n      - a.example\n      - a/b',
    /^line 5, applications\[1\].hosts\[2\]: "a\/b" is not a host/,
  ],
  ['links:\n  - name: dsl\n    rate: 1Mbit', /^line 2, links\[1\]: nothing tells the link dsl/],
  ['classes:\n  - name: a\n  - name: A', /^line 3, classes\[2\]: a is there twice/],
  ['classes:\n  - name: a\n    share: [1%]', /^line 3, classes\[1\].share: this should be one value/],
  ['subnets: 10.0.0.0/8', /^line 1, subnets: this should be a list/],
  ['socks: &a [1080]\nsubnets: *a', /^line 2, subnets: aliases are not read/],
  ['__proto__: {}', /^line 1, __proto__: there is no such key/],
  ['classes: []\nversion: 2', /^line 2, version: this release reads version 1/],
  ['socks: []\nsettings:\n\tcompression: off', /^line 3: this is neither YAML nor JSON/],
  ['socks: []\n---\nsocks: []', /^line 2: .* a second document/],
  ['# nothing', /is empty/],
  ['['.repeat(100_000), /nested too deeply/],
  ['[a, '.repeat(100_000), /nested too deeply/],
  ['? '.repeat(100_000), /nested too deeply/],
  [Array.from({ length: 1000 }, (_, depth) => `${' '.repeat(depth)}a:\n`).join(''), /^line 1\d: .*nested too deeply/],
  [']'.repeat(20_000_000), /^line 1: this is neither YAML nor JSON/],
  [`socks: "${'\\q'.repeat(5_000_000)}"`, /^line 1: .*Invalid escape/],
  [`socks: [${','.repeat(50_000)}]`, /^line 1: this is neither YAML nor JSON/],
  ['---\n'.repeat(1_000_000), /^line 2: .* a second document/],
  [`socks: !!omap\n${'- a: 1\n'.repeat(100_000)}`, /^line 1: the tag "!!omap" is not read/],
  ['%TAG !! tag:yaml.org,2002:o\n---\nsocks: !!map [a: 1, a: 1]', /^line 3, socks\[1\]: this should be one value/],
  [`socks: [${'1,'.repeat(5_000_000)}]`, /more in it than any configuration can/],
  [`applications: [{name: a, hosts: [${'a.example,'.repeat(5000)}]}]`, /hosts: this list is far too long/],
])('mistake %# is named with its line, key and cause', (text, message) => {
  expect(() => parseConfiguration(text)).toThrow(message);
});

test.each(['yaml', 'json'])('the largest configuration that the limits allow reads back from %s', (format) => {
  const largest = largestConfiguration();
  const text = formatConfiguration(largest, format);
  expect(text.length).toBeLessThan(0.8 * MAX_CONFIGURATION_BYTES);
  expect(JSON.stringify(parseConfiguration(text)).length).toBe(JSON.stringify(largest).length);
});

test('a damaged file is read, or refused in one line', () => {
  const texts = ['yaml', 'json'].map((format) => formatConfiguration(SAMPLE, format));
  const junk = fc.string({ unit: fc.constantFrom(...'-:?[]{},&*!|>\'"%@#\n\t 0a\0\x1b'), maxLength: 6 });
  const property = fc.property(fc.constantFrom(...texts), fc.nat(800), fc.nat(20), junk, (text, at, cut, put) => {
    try {
      parseConfiguration(text.slice(0, at) + put + text.slice(at + cut));
    } catch (error) {
      expect(error).toBeInstanceOf(Refusal);
      expect((error as Error).message).not.toMatch(/\p{Cc}/u);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test.each([
  ['added', [1, 4, 2, 3], [[undefined, 2]]],
  ['removed', [2, 3], [[1, undefined]]],
  ['replaced', [1, 4, 3], [[2, 2]]],
  ['moved down', [2, 3, 1], [[1, 3]]],
  ['moved up', [3, 1, 2], [[3, 1]]],
])('a rule that is %s is one change, however the others shift', (_, ports, positions) => {
  const changes = configurationChanges(
    { ...SAMPLE, rules: [1, 2, 3].map(rule) },
    { ...SAMPLE, rules: ports.map(rule) },
  );
  expect(changes.map(({ before, after }) => [before?.position, after?.position])).toEqual(positions);
});
