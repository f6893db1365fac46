import type { BUILT_IN_APPLICATIONS, HostPort, Names } from '@wanopt/config/plain';

export type Transport = 'tcp' | 'udp';
export type End = 'client' | 'server';
export type BuiltIn = (typeof BUILT_IN_APPLICATIONS)[number];

/** One flow has announced another, to or from this address: FTP its data connection, or SDP its RTP. */
export interface Expectation {
  transport: Transport;
  endpoint: HostPort;
  names: Names;
}

/** Names one flow. It never throws on any bytes, and keeps no view of them. */
export interface Namer {
  /** The best answer so far. It is the same array until it changes. */
  readonly names: Names;
  /** `naming`: more bytes may change the answer. `following`: it wants them all, for what they announce or rebind. */
  readonly state: 'naming' | 'following' | 'done';
  /** For TCP, each direction's bytes in order, split anywhere. For UDP, one datagram. */
  feed(from: End, bytes: Buffer): void;
}

/** What the readers of a flow's protocol have found in it. */
export interface Clues {
  host?: string;
  /** What runs inside the protocol, such as IMAP in TLS, or Exchange on DCE RPC. */
  service?: BuiltIn | undefined;
  rpcInterface?: string | undefined;
  /** DCE RPC's first list of contexts has been read. */
  isBound?: boolean;
}

/** A flow, as the reader of its protocol sees it. */
export interface Scene extends Record<End, HostPort> {
  readonly clues: Clues;
  announce(expectation: Expectation): void;
  /** What the flow is called just now. */
  names(): Names;
  isOwnersInterface(uuid: string): boolean;
}

export const areSameNames = (one: Names, other: Names): boolean =>
  one.length === other.length && one.every((name, at) => name === other[at]);

/** Built-in names that are not used, because an application of the owner's has the name. */
export type Replaced = ReadonlySet<string | undefined>;

/** In order, without gaps and repeats. */
export const namesOf = (...names: (string | undefined)[]): Names =>
  names.filter((name, at): name is string => name !== undefined && names.indexOf(name) === at);
