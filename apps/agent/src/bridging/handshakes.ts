import { formatHostPort } from '@wanopt/config/plain';
import { type IpVersion, versionOf } from '@wanopt/intercept/ip-version';
import type { Route } from '@wanopt/tunnel';

/** A suspension doubles each time that it is needed again. */
const SUSPENSION_MS = { first: 30_000, longest: 240_000 };
/** Failures are forgotten this long after the last one, or after the suspension that they led to. */
const MEMORY_MS = 60_000;
const MAX_RECORDS = 10_000;

interface Scope {
  /** Says which connections, and is also the key. */
  label: string;
  /** This many failures with no success between them suspend it. */
  limit: number;
}

interface FailureRecord {
  version: IpVersion;
  failures: number;
  lastAtMs: number;
  suspensionMs: number;
  suspendedUntilMs: number;
}

const familyLabel = (version: IpVersion): string => `IPv${version} connections`;

/** Narrowest first. One client and server add only two or three failures, so a wider scope needs several to agree. */
const scopesOf = ({ client, server }: Route): Scope[] => [
  { label: `connections from ${client.host} to ${formatHostPort(server)}`, limit: 2 },
  { label: `connections to ${formatHostPort(server)}`, limit: 4 },
  { label: `connections from ${client.host}`, limit: 6 },
  { label: familyLabel(versionOf(client.host)), limit: 8 },
];

/**
 * What real clients' handshakes with this appliance show. The self-check cannot see a filter on one port or address, nor
 * anything outside this host. Connections like those that keep failing are passed for a while. Does no I/O.
 */
export class Handshakes {
  readonly #records = new Map<string, FailureRecord>();
  readonly #nowMs: () => number;

  constructor(nowMs = (): number => performance.now()) {
    this.#nowMs = nowMs;
  }

  /** Says which connections are being passed. */
  get suspended(): string[] {
    return [...this.#records.keys()].filter((label) => this.#isSuspended(label)).reverse();
  }

  isFamilySuspended(version: IpVersion): boolean {
    return this.#isSuspended(familyLabel(version));
  }

  isSuspended(route: Route): boolean {
    return this.#records.size > 0 && scopesOf(route).some(({ label }) => this.#isSuspended(label));
  }

  failed(route: Route, weight: number): void {
    if (this.isSuspended(route)) return;
    if (this.#records.size >= MAX_RECORDS) this.#records.clear();
    const nowMs = this.#nowMs();
    for (const { label, limit } of scopesOf(route)) {
      const record = this.#records.get(label) ?? {
        version: versionOf(route.client.host),
        failures: 0,
        lastAtMs: 0,
        suspensionMs: 0,
        suspendedUntilMs: 0,
      };
      this.#records.set(label, record);
      record.lastAtMs = nowMs;
      const isRepeat = record.failures >= limit;
      record.failures += weight;
      if (record.failures < limit) continue;
      record.suspensionMs = Math.min(2 * record.suspensionMs || SUSPENSION_MS.first, SUSPENSION_MS.longest);
      record.suspendedUntilMs = nowMs + record.suspensionMs;
      // A repeat is no news to the wider scopes, or one bad client or server would in time suspend them all.
      if (isRepeat) return;
    }
  }

  succeeded(route: Route): void {
    if (this.#records.size) for (const { label } of scopesOf(route)) this.#records.delete(label);
  }

  /** The self-check has explained that family's failures, and will tell when they are over. */
  forget(version: IpVersion): void {
    for (const [label, record] of this.#records) if (record.version === version) this.#records.delete(label);
  }

  /** Call about once a second. */
  sweep(): void {
    const nowMs = this.#nowMs();
    for (const [label, { lastAtMs, suspendedUntilMs }] of this.#records) {
      if (nowMs - Math.max(lastAtMs, suspendedUntilMs) > MEMORY_MS) this.#records.delete(label);
    }
  }

  #isSuspended(label: string): boolean {
    return this.#nowMs() < (this.#records.get(label)?.suspendedUntilMs ?? 0);
  }
}
