import type { Bypass } from '../figures.js';
import type { Bell, Pipe } from '../pipe.js';
import { BoundedMap } from './bounded-map.js';

/** A client that pins hangs up at once, where one that has merely connected early waits. */
const HANG_UP_MS = 1000;
/** So does a tool that only looks at the certificate, but that offers no protocol, and seldom tries again at once. */
const MAX_PROBES = 2;
const MAX_CLIENTS = 10_000;
const REPORT_EVERY_MS = 600_000;

export interface BypassPolicy {
  /** Hosts that are bypassed for every client. */
  bypassed: string[];
  bypassedClients: { host: string; client: string; reason: Bypass; expiresAtMs: number }[];
}

export type TlsEvent =
  | { kind: 'tlsBypassed'; host: string; reason: Bypass; client: string | undefined }
  /** A client has accepted our certificate, or has come back while it is bypassed for refusing it. */
  | { kind: 'tlsClient'; host: string; client: string; accepts: boolean };

/** Follows one connection, to see whether its client refuses our certificate. */
export interface Visit {
  refused(failure: Error): void;
  watch(plain: Pipe, bell: Bell): Promise<void>;
  end(): void;
}

const keyOf = (host: string, client: string): string => `${host} ${client}`;

/** Which hosts are bypassed, and for which clients. What it learns applies at once, and is reported to be stored. */
export class Bypasses {
  readonly #emit: (event: TlsEvent) => void;
  readonly #visits = new Map<string, number>();
  /** How often in a row a client has hung up on a host. */
  readonly #silences = new BoundedMap<number>(MAX_CLIENTS);
  readonly #reported = new BoundedMap<{ accepts: boolean; atMs: number }>(MAX_CLIENTS);
  #hosts = new Set<string>();
  #clients = new Map<string, { reason: Bypass; expiresAtMs: number }>();
  #timeoutMs = 0;

  constructor(emit: (event: TlsEvent) => void) {
    this.#emit = emit;
  }

  apply({ bypassed, bypassedClients }: BypassPolicy, timeoutMs: number): void {
    this.#hosts = new Set(bypassed);
    this.#clients = new Map(bypassedClients.map((bypass) => [keyOf(bypass.host, bypass.client), bypass]));
    this.#timeoutMs = timeoutMs;
  }

  /** Call it for each new connection. */
  covers(host: string, client: string): boolean {
    const reason = this.#reasonFor(host, client);
    if (reason === 'pinned') this.#report(host, client, false);
    return reason !== undefined || this.#hosts.has(host);
  }

  addHost(host: string, reason: Bypass): void {
    if (this.#hosts.has(host)) return;
    this.#hosts.add(host);
    this.#emit({ kind: 'tlsBypassed', host, reason, client: undefined });
  }

  addClient(host: string, client: string, reason: Bypass): void {
    if (this.#reasonFor(host, client)) return;
    this.#clients.set(keyOf(host, client), { reason, expiresAtMs: Date.now() + this.#timeoutMs });
    this.#reported.delete(keyOf(host, client));
    this.#silences.delete(keyOf(host, client));
    this.#emit({ kind: 'tlsBypassed', host, reason, client });
  }

  visit(host: string, client: string, offersProtocol: boolean): Visit {
    const key = keyOf(host, client);
    const count = (more: number): void => {
      const visits = (this.#visits.get(key) ?? 0) + more;
      if (visits) this.#visits.set(key, visits);
      else this.#visits.delete(key);
    };
    const bypass = (): void => this.addClient(host, client, 'pinned');
    // A browser opens several at once, and drops those that it does not need.
    const hungUp = (): void => {
      if (this.#visits.get(key) === 1) bypass();
    };
    count(1);
    return {
      refused: ({ message }) => (/alert/.test(message) ? bypass() : hungUp()),
      watch: async (plain, bell) => {
        const isSilent = (await bell.until(() => plain.hasNews, HANG_UP_MS)) && !plain.totalBytes && !plain.isRefused;
        if (!isSilent) {
          this.#silences.delete(key);
          return this.#report(host, client, true);
        }
        const silences = (this.#silences.get(key) ?? 0) + 1;
        this.#silences.set(key, silences);
        if (offersProtocol || silences > MAX_PROBES) hungUp();
      },
      end: () => count(-1),
    };
  }

  #reasonFor(host: string, client: string): Bypass | undefined {
    const bypass = this.#clients.get(keyOf(host, client));
    return bypass && bypass.expiresAtMs > Date.now() ? bypass.reason : undefined;
  }

  #report(host: string, client: string, accepts: boolean): void {
    const last = this.#reported.get(keyOf(host, client));
    if (last?.accepts === accepts && performance.now() - last.atMs < REPORT_EVERY_MS) return;
    this.#reported.set(keyOf(host, client), { accepts, atMs: performance.now() });
    this.#emit({ kind: 'tlsClient', host, client, accepts });
  }
}
