import { checkIp, IP_BYTES } from './ip.js';
import { checkInteger } from './range.js';

export interface Endpoint {
  /** 16 bytes, with IPv4 as ::ffff:a.b.c.d. */
  ip: Uint8Array;
  port: number;
}

export interface FlowKey {
  /** The IP protocol number: 6 for TCP, 17 for UDP. */
  protocol: number;
  source: Endpoint;
  destination: Endpoint;
}

const IP_WORDS = IP_BYTES / 4;

/** A packed pair of endpoints: two addresses, then both ports in one word. */
export const PAIR_WORDS = 2 * IP_WORDS + 1;

/** A packed key: its pair of endpoints, then the protocol. */
export const KEY_WORDS = PAIR_WORDS + 1;

/** The key of the packets that travel the other way. */
export function reversed(key: FlowKey): FlowKey {
  return { protocol: key.protocol, source: key.destination, destination: key.source };
}

export function checkEndpoint(endpoint: Endpoint): void {
  checkIp(endpoint.ip);
  checkInteger('port', endpoint.port, 0, 0xffff);
}

export function checkKey(key: FlowKey): void {
  checkInteger('protocol', key.protocol, 0, 0xff);
  checkEndpoint(key.source);
  checkEndpoint(key.destination);
}

export function packKey(words: Uint32Array, at: number, key: FlowKey): void {
  packPair(words, at, key.source, key.destination);
  words[at + PAIR_WORDS] = key.protocol;
}

export function unpackKey(words: Uint32Array, at: number): FlowKey {
  const [source, destination] = unpackPair(words, at);
  return { protocol: words[at + PAIR_WORDS]!, source, destination };
}

export function packPair(words: Uint32Array, at: number, first: Endpoint, second: Endpoint): void {
  packIp(words, at, first.ip);
  packIp(words, at + IP_WORDS, second.ip);
  words[at + 2 * IP_WORDS] = (first.port << 16) | second.port;
}

export function unpackPair(words: Uint32Array, at: number): [Endpoint, Endpoint] {
  const ports = words[at + 2 * IP_WORDS]!;
  return [
    { ip: unpackIp(words, at), port: ports >>> 16 },
    { ip: unpackIp(words, at + IP_WORDS), port: ports & 0xffff },
  ];
}

function packIp(words: Uint32Array, at: number, ip: Uint8Array): void {
  for (let i = 0; i < IP_BYTES; i += 4) {
    words[at + i / 4] = ip[i]! | (ip[i + 1]! << 8) | (ip[i + 2]! << 16) | (ip[i + 3]! << 24);
  }
}

function unpackIp(words: Uint32Array, at: number): Uint8Array {
  const ip = new Uint8Array(IP_BYTES);
  for (let i = 0; i < IP_BYTES; i++) ip[i] = words[at + (i >> 2)]! >>> (8 * (i & 3));
  return ip;
}
