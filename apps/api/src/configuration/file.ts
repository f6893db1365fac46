/** A configuration as text. JSON is read as the YAML that it is, so a mistake in either is placed alike. */
import { applicationRequest, classRequest, completedOneArmed, linkRequest, oneArmedRequest } from '@wanopt/config';
import { bridgeRequest, canonicalSetting, forwardRequest, listenField, MAX_RULES } from '@wanopt/config';
import { parseOrRefuse, parseSettingKey, quoted, Refusal, ruleRequest, subnetField } from '@wanopt/config';
import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, stringify } from 'yaml';
import type { z } from 'zod';
import { checkPorts } from '../operations/bridge.js';
import { MAX_LISTENERS, MAX_SUBNETS } from '../operations/network.js';
import { checkedRule } from '../operations/rules.js';
import { LIMITS } from '../sharing/coherence.js';
import { checkedApplication, checkedClass, checkedLink } from '../sharing/records.js';
import { type Configuration, CONFIGURATION_VERSION, type PartialConfiguration } from './configuration.js';
import { readYaml } from './yaml.js';

/** Far more than any list in a record may have, even with repeats. */
const MAX_LIST_ITEMS = 4096;

/** The YAML also suits tools that keep to version 1.1, where a bare `off` is no text. */
export function formatConfiguration(configuration: Configuration, format: 'yaml' | 'json'): string {
  return format === 'json'
    ? `${JSON.stringify(configuration, null, 2)}\n`
    : stringify(configuration, { compat: 'yaml-1.1' });
}

/** A value in a file, which knows where it is. */
class Place {
  readonly #node: unknown;
  readonly #key: string;
  readonly #line: number;
  readonly #lines: LineCounter;

  constructor(node: unknown, key: string, lines: LineCounter, at: unknown = node) {
    this.#node = node;
    this.#key = key;
    this.#lines = lines;
    this.#line = lines.linePos((isNode(at) && at.range?.[0]) || 0).line;
  }

  get isEmpty(): boolean {
    return this.#node == null || (isScalar(this.#node) && this.#node.value === null);
  }

  refuse(cause: string): never {
    throw new Refusal(`line ${this.#line}${this.#key && `, ${this.#key}`}: ${cause}`);
  }

  /** Places any refusal of `work` here. */
  check<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (error instanceof Refusal) this.refuse(error.message);
      throw error;
    }
  }

  /** As it was written: YAML would make a number of `1e3`, and lose the 0 of `1.10`. */
  read<T>(parse: (text: string) => T): T {
    const node = this.#node;
    if (this.isEmpty) this.refuse('it has no value. Give one, or leave the key out.');
    if (!isScalar(node)) this.#refuseShape('one value');
    return this.check(() => parse(node.source ?? String(node.value)));
  }

  /** A list is read only by a schema that takes one, and then a bad item is refused on its own line. */
  field<T>(schema: z.ZodType<T>): T {
    if (!isSeq(this.#node) || !schema.safeParse([]).success) return this.read((text) => parseOrRefuse(schema, text));
    if (this.#node.items.length > MAX_LIST_ITEMS) this.refuse('this list is far too long. Leave most of it out.');
    const texts = this.list(MAX_LIST_ITEMS, (item) => item.read(String));
    const { success, data } = schema.safeParse(texts);
    if (success) return data;
    this.list(MAX_LIST_ITEMS, (item) => item.read((text) => parseOrRefuse(schema, [text])));
    return this.check(() => parseOrRefuse(schema, texts));
  }

  entries(): [key: string, value: Place][] {
    if (this.isEmpty) return [];
    if (!isMap(this.#node)) this.#refuseShape('keys with values');
    const seen = new Set<string>();
    return this.#node.items.map(({ key: keyNode, value }) => {
      const key = isScalar(keyNode) ? String(keyNode.value) : '?';
      const shown = /^[\w.]{1,40}$/.test(key) ? key : quoted(key);
      const place = new Place(value, this.#key ? `${this.#key}.${shown}` : shown, this.#lines, keyNode);
      if (seen.has(key)) place.refuse('this key is there twice. Keep one.');
      seen.add(key);
      return [key, place];
    });
  }

  /** No two items may have the same `identity`. */
  list<T>(most: number, read: (item: Place) => T, identity?: (item: T) => string): T[] {
    if (this.isEmpty) return [];
    if (!isSeq(this.#node)) this.#refuseShape('a list');
    if (this.#node.items.length > most) this.refuse(`there can be at most ${most}.`);
    const seen = new Set<string>();
    return this.#node.items.map((node, i) => {
      const place = new Place(node, `${this.#key}[${i + 1}]`, this.#lines);
      const item = read(place);
      const name = identity?.(item) ?? String(i);
      if (seen.has(name)) place.refuse(`${name} is there twice. Keep one.`);
      seen.add(name);
      return item;
    });
  }

  record<Schema extends z.ZodObject<Record<string, z.ZodType>>>({ shape }: Schema): z.output<Schema> {
    const given = new Map(this.entries());
    for (const [key, place] of given) if (!Object.hasOwn(shape, key)) place.refuseKey(Object.keys(shape));
    const fields = Object.entries(shape).map(([key, schema]) => {
      const place = given.get(key);
      if (place) return [key, place.field(schema)];
      const { success, data } = schema.safeParse(undefined);
      return success ? [key, data] : this.refuse(`it has no ${key}. Add that.`);
    });
    return Object.fromEntries(fields) as z.output<Schema>;
  }

  refuseKey(known: string[]): never {
    this.refuse(`there is no such key. Use one of ${known.join(', ')}.`);
  }

  #refuseShape(wanted: string): never {
    this.refuse(isAlias(this.#node) ? 'aliases are not read. Write the value out.' : `this should be ${wanted}.`);
  }
}

function namedRecords<Schema extends z.ZodObject<Record<string, z.ZodType>>, T extends { name: string }>(
  most: number,
  schema: Schema,
  checked: (given: z.output<Schema>) => T,
): (place: Place) => T[] {
  const read = (item: Place): T => {
    const given = item.record(schema);
    return item.check(() => checked(given));
  };
  return (place) => place.list(most, read, ({ name }) => name.toLowerCase());
}

const SECTIONS: { [Name in keyof Configuration]: (place: Place) => PartialConfiguration[Name] } = {
  version: (place) =>
    place.read((text) => {
      if (Number(text) === CONFIGURATION_VERSION) return CONFIGURATION_VERSION;
      throw new Refusal(`this release reads version ${CONFIGURATION_VERSION}, not ${quoted(text)}. Upgrade it first.`);
    }),
  settings: (place) =>
    Object.fromEntries(
      place.entries().map(([typed, value]) => {
        const key = value.check(() => parseSettingKey(typed));
        return [key, value.read((text) => canonicalSetting(key, text))];
      }),
    ),
  subnets: (place) => place.list(MAX_SUBNETS, (item) => item.field(subnetField), String),
  forwards: (place) =>
    place.list(
      MAX_LISTENERS,
      (item) => item.record(forwardRequest),
      ({ listen }) => listen,
    ),
  socks: (place) => place.list(MAX_LISTENERS, (item) => item.field(listenField), String),
  applications: namedRecords(LIMITS.applications, applicationRequest, checkedApplication),
  classes: namedRecords(LIMITS.classes, classRequest, checkedClass),
  links: namedRecords(LIMITS.links, linkRequest, checkedLink),
  rules: (place) =>
    place.list(MAX_RULES, (item) => {
      const rule = item.record(ruleRequest);
      return item.check(() => checkedRule(rule));
    }),
  bridge: (place) => {
    if (place.isEmpty) return null;
    const ports = place.record(bridgeRequest);
    place.check(() => checkPorts(ports));
    return ports;
  },
  oneArmed: (place) => (place.isEmpty ? null : completedOneArmed(place.record(oneArmedRequest))),
};

/** Throws a `Refusal` with the line, key and cause of the first thing wrong. */
export function parseConfiguration(text: string): PartialConfiguration {
  const lines = new LineCounter();
  const contents = readYaml(text, lines);
  const sections = new Place(contents, '', lines).entries();
  if (!sections.length) throw new Refusal('the configuration is empty. Start from one that was exported.');
  // The version first: a later one explains any key that is not known.
  sections.sort(([a], [b]) => Number(b === 'version') - Number(a === 'version'));
  const parts = sections.map(([name, place]) => {
    if (!Object.hasOwn(SECTIONS, name)) place.refuseKey(Object.keys(SECTIONS));
    return [name, SECTIONS[name as keyof Configuration](place)];
  });
  return Object.fromEntries(parts) as PartialConfiguration;
}
