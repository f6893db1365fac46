/** A message on the wire: a type number, then its fields in the order that `writeMessage` gives them. */
import { type Range, SEGMENT_END } from '@wanopt/dedup';
import type { Endpoint } from '@wanopt/native';
import { ProtocolError, Reader, type Writer } from './bytes.js';
import type { LinkPlan } from './links/plan.js';
import {
  KEY_BYTES,
  type LaneKey,
  MAX_CALL_BYTES,
  MAX_FRAME_BYTES,
  MAX_LANES,
  MAX_SUBNETS,
  type Message,
  HISTORY_LOGS,
  type Terms,
} from './messages.js';
import { BLOCK_SIZES, NOTES, PROTOCOL_VERSIONS, RESET_REASONS } from './messages.js';
import type { IpVersion } from './messages.js';

const MAX_FINGERPRINTS = 8;
const MAX_ADDRESS_BYTES = 64;
const MAX_NAME_BYTES = 300;
const MAX_LISTED = 64;
/** The position of each is its bit. */
const IP_VERSIONS: IpVersion[] = [4, 6];
/** A bit among the features in `hello`. */
const CARRIES_URGENT = 1;

/** The position of each is its type number. */
const KINDS = [
  'hello',
  'ping',
  'pong',
  'bye',
  'subnets',
  'open',
  'opened',
  'data',
  'ack',
  'resend',
  'reset',
  'gone',
  'inventory',
  'lost',
  'aging',
  'storing',
  'mode',
  'inline',
  'padding',
  'reading',
  'trust',
  'note',
  'join',
  'closed',
  'poll',
  'inventoried',
  'links',
  'needs',
  'call',
  'answer',
  'terms',
  'urgent',
] as const satisfies Message['kind'][];

/** Writes all of a message but the literals of `data`, which run to the end of the frame. */
export function writeMessage(out: Writer, message: Message): void {
  out.number(KINDS.indexOf(message.kind === 'versions' ? 'hello' : message.kind));
  if ('versions' in message) out.number(message.versions.lowest).number(message.versions.highest);
  const list = <T>(items: T[], write: (item: T) => unknown): void => {
    out.number(items.length);
    items.forEach(write);
  };
  const range = ([start, end]: Range): Writer => out.number(start).number(end - start);
  const plan = ({ hashFields, links }: LinkPlan): void => {
    out.number(hashFields);
    list(links, ({ name, address, weight, backup, classes }) => {
      out.text(name).text(address).number(weight).number(Number(backup));
      list(classes, (pinned) => out.text(pinned));
    });
  };
  if ('flow' in message) out.number(message.flow);
  if ('segment' in message) out.name(message.segment);
  switch (message.kind) {
    case 'hello':
      out.name(message.epoch).name(message.peerEpoch).name(message.session).text(message.link).raw(message.key);
      list(message.subnets, (subnet) => out.text(subnet));
      plan(message.links);
      out.number(message.terms.blockSize).number(message.terms.historyLog);
      out.number(message.carriesUrgent ? CARRIES_URGENT : 0);
      break;
    case 'terms':
      out.number(message.blockSize).number(message.historyLog);
      break;
    case 'join':
      out.name(message.session).number(message.lane).text(message.link).text(message.class);
      break;
    case 'closed':
      list(message.lanes, (lane) => out.number(lane));
      break;
    case 'call':
    case 'answer':
      out.number(message.id).sized(message.bytes);
      break;
    case 'links':
      plan(message);
      break;
    case 'needs':
      list(message.lanes, (key) => out.text(key.link).text(key.class));
      break;
    case 'subnets':
      list(message.subnets, (subnet) => out.text(subnet));
      break;
    case 'open':
      for (const { host, port } of [message.client, message.server]) out.text(host).number(port);
      out.number((message.transparent ? 1 : 0) | (message.compressOnly ? 2 : 0)).number(message.flow - message.floor);
      break;
    case 'mode':
      out.number(Number(message.compressOnly));
      break;
    case 'note':
      out.number(message.index).text(message.text);
      break;
    case 'trust':
      for (const some of [message.own, message.accepted]) list(some, (hex) => out.raw(Buffer.from(hex, 'hex')));
      break;
    case 'padding':
      out.raw(Buffer.alloc(message.bytes));
      break;
    case 'data': {
      const { take, offset, end, checksum, steps, literals } = message;
      out.number(offset).number(Number(end) | (steps.method << 1) | (literals.method << 4) | (take ? 128 : 0));
      if (take) out.number(take);
      out.uint32(checksum).sized(steps.bytes);
      break;
    }
    case 'ack':
    case 'resend':
      out.number(message.received).number(Math.max(0, message.limit - message.received));
      if (message.kind === 'resend') out.number(message.take);
      break;
    case 'reset':
      out.number(RESET_REASONS.indexOf(message.reason));
      break;
    case 'inventory':
      out.number(Number(message.last));
      list(message.holdings, ({ segment, ranges }) => {
        out.name(segment);
        list(ranges, range);
      });
      break;
    case 'lost':
      range(message.range);
      break;
    case 'storing':
    case 'reading':
      out.number(Number(message.able));
      break;
    case 'inline':
      out.number(Number(message.able));
      if (message.blockedVersions.length)
        out.number(message.blockedVersions.reduce((bits, version) => bits | (1 << IP_VERSIONS.indexOf(version)), 0));
      break;
    case 'versions':
    case 'ping':
    case 'pong':
    case 'bye':
    case 'opened':
    case 'gone':
    case 'aging':
    case 'poll':
    case 'inventoried':
    case 'urgent':
      break;
  }
}

/** Undefined for a type that a later version added; fields that one added at the end are skipped likewise. */
export function readMessage(frame: Buffer): Message | undefined {
  const reader = new Reader(frame);
  const kind = KINDS[reader.number()];
  switch (kind) {
    case 'hello': {
      const versions = { lowest: reader.number(), highest: reader.number() };
      if (versions.lowest > PROTOCOL_VERSIONS.highest || versions.highest < PROTOCOL_VERSIONS.lowest) {
        return { kind: 'versions', versions };
      }
      const [epoch, peerEpoch, session, link] = [reader.name(), reader.name(), reader.name(), readName(reader)];
      const [key, subnets] = [reader.raw(KEY_BYTES), readSubnets(reader)];
      const [links, terms] = [readPlan(reader), readTerms(reader)];
      // Release 0.1.0 lists no features.
      const carriesUrgent = Boolean(reader.remaining && reader.number() & CARRIES_URGENT);
      return { kind, versions, epoch, peerEpoch, session, link, key, subnets, links, terms, carriesUrgent };
    }
    case 'terms':
      return { kind, ...readTerms(reader) };
    case 'join':
      return { kind, session: reader.name(), lane: reader.number(), ...readKey(reader) };
    case 'closed':
      return { kind, lanes: Array.from({ length: reader.number(MAX_LANES) }, () => reader.number()) };
    case 'call':
    case 'answer':
      return { kind, id: reader.number(), bytes: reader.sized(MAX_CALL_BYTES) };
    case 'links':
      return { kind, ...readPlan(reader) };
    case 'needs':
      return { kind, lanes: Array.from({ length: reader.number(MAX_LANES) }, () => readKey(reader)) };
    case 'subnets':
      return { kind, subnets: readSubnets(reader) };
    case 'open': {
      const [flow, client, server, flags] = [
        reader.number(),
        readEndpoint(reader),
        readEndpoint(reader),
        reader.number(),
      ];
      return {
        kind,
        flow,
        floor: flow - reader.number(flow),
        client,
        server,
        ...(flags & 1 && { transparent: true }),
        ...(flags & 2 && { compressOnly: true }),
      };
    }
    case 'mode':
      return { kind, flow: reader.number(), compressOnly: Boolean(reader.number(1)) };
    case 'note':
      return { kind, flow: reader.number(), index: reader.number(NOTES.most - 1), text: reader.text(NOTES.maxBytes) };
    case 'trust':
      return { kind, own: readFingerprints(reader), accepted: readFingerprints(reader) };
    case 'padding':
      return { kind, bytes: reader.remaining };
    case 'data': {
      const [flow, offset, flags] = [reader.number(), reader.number(), reader.number(255)];
      const [take, checksum] = [flags & 128 ? reader.number() : 0, reader.uint32()];
      const steps = { method: (flags >> 1) & 7, bytes: reader.sized(MAX_FRAME_BYTES) };
      const literals = { method: (flags >> 4) & 7, bytes: reader.raw(reader.remaining) };
      return { kind, flow, take, offset, end: Boolean(flags & 1), checksum, steps, literals };
    }
    case 'ack':
    case 'resend': {
      const [flow, received] = [reader.number(), reader.number()];
      const report = { flow, received, limit: received + reader.number() };
      return kind === 'ack' ? { kind, ...report } : { kind, ...report, take: reader.number() };
    }
    case 'reset':
      return { kind, flow: reader.number(), reason: RESET_REASONS[reader.number()] ?? 'reset' };
    case 'opened':
    case 'gone':
    case 'poll':
      return { kind, flow: reader.number() };
    case 'inventory': {
      const last = Boolean(reader.number(1));
      return { kind, last, holdings: reader.list(() => ({ segment: reader.name(), ranges: readRanges(reader) })) };
    }
    case 'lost':
      return { kind, segment: reader.name(), range: readRange(reader) };
    case 'aging':
      return { kind, segment: reader.name() };
    case 'storing':
    case 'reading':
      return { kind, able: Boolean(reader.number(1)) };
    case 'inline':
      return { kind, able: Boolean(reader.number(1)), blockedVersions: readBlockedVersions(reader) };
    case 'ping':
    case 'pong':
    case 'bye':
    case 'inventoried':
    case 'urgent':
      return { kind };
    default:
      return undefined;
  }
}

/** Release 0.1.0 sends none. */
function readBlockedVersions(reader: Reader): IpVersion[] {
  const bits = reader.remaining ? reader.number() : 0;
  return IP_VERSIONS.filter((_, bit) => bits & (1 << bit));
}

function readEndpoint(reader: Reader): Endpoint {
  return { host: reader.text(MAX_ADDRESS_BYTES), port: reader.number(65535) };
}

const readTerms = (reader: Reader): Terms => ({
  blockSize: Math.max(BLOCK_SIZES.least, reader.number(BLOCK_SIZES.most)),
  historyLog: Math.max(HISTORY_LOGS.least, reader.number(HISTORY_LOGS.most)),
});
const readName = (reader: Reader): string => reader.text(MAX_NAME_BYTES);
const readKey = (reader: Reader): LaneKey => ({ link: readName(reader), class: readName(reader) });

function readPlan(reader: Reader): LinkPlan {
  const some = <T>(item: () => T): T[] => Array.from({ length: reader.number(MAX_LISTED) }, item);
  return {
    hashFields: reader.number(),
    links: some(() => ({
      ...{ name: readName(reader), address: readName(reader), weight: reader.number() },
      ...{ backup: Boolean(reader.number(1)), classes: some(() => readName(reader)) },
    })),
  };
}

function readSubnets(reader: Reader): string[] {
  return Array.from({ length: reader.number(MAX_SUBNETS) }, () => reader.text(MAX_ADDRESS_BYTES));
}

function readFingerprints(reader: Reader): string[] {
  const fingerprints = Array.from({ length: reader.number(MAX_FINGERPRINTS) }, () => reader.raw(32).toString('hex'));
  if (!fingerprints.length) throw new ProtocolError('it names no identity');
  return fingerprints;
}

function readRange(reader: Reader): Range {
  const start = reader.number(SEGMENT_END);
  return [start, start + reader.number(SEGMENT_END - start)];
}

function readRanges(reader: Reader): Range[] {
  const ranges = reader.list(() => readRange(reader));
  if (ranges.some(([start], i) => i && start < ranges[i - 1]![1])) throw new ProtocolError('ranges are out of order');
  return ranges;
}
