import type { Settings } from '@wanopt/config';
import type { Figure, Label } from './figures.js';
import type { Framer } from './framer.js';
import type { HttpCache } from './http/cache.js';
import type { Bell, Memory, Pipe } from './pipe.js';
import type { SideConnection } from './side-connection.js';
import type { TlsTerms } from './tls/terms.js';

/** A connection as an adapter sees it: it reads from one pipe, and writes to the other. */
export interface Channel {
  in: Pipe;
  out: Pipe;
}

/** What the appliance gives the adapters of one flow. */
export interface Site {
  readonly side: 'client' | 'server';
  /** The address and port that the client dialled. */
  readonly server: string;
  readonly client: string;
  readonly settings: Settings;
  readonly memory: Memory;
  /** False while the flow is only compressed. */
  readonly mayStore: boolean;
  readonly cache: HttpCache;
  readonly tls: TlsTerms;
  /** For a client of the explicit proxy: the host and port that this flow leads to, as the client named them. */
  readonly proxied: string | undefined;
  label(label: Label): void;
  count(figure: Figure, amount?: number): void;
  /** The client was given bytes that did not cross the link. */
  spared(bytes: number): void;
  /** At the client's end: opens another flow to the same server. Returns a function that resets it. */
  connect(connection: SideConnection): () => void;
  /** Tells the adapter at the other end. */
  note(text: string): void;
}

/** How the streams on an adapter's two sides differ, when the one could not be continued as the other. */
export type Rewriting = 'messages' | 'encryption';

/** One flow, at one end. */
export interface Scene {
  readonly site: Site;
  readonly lan: Channel;
  readonly wan: Channel;
  /** Rings whenever a pipe changes, or a note comes. */
  readonly bell: Bell;
  /** Whether the server has accepted. Only then is it known whether its site allows storing. */
  readonly isOpen: () => boolean;
  /** The other end's, so far. */
  readonly notes: string[];
  /** Set within TLS. */
  readonly secure?: { name: string; protocol: string | undefined };
  /** What is under way needs no server, and may finish though the flow is reset. */
  readonly alone: { isAnswering: boolean };
  /** For a layer within this one. It goes when the flow does. */
  readonly channel: () => Channel;
  /** Has the headers of what goes to the WAN told from its data. Call it before anything goes. */
  readonly frame: (framer: Framer) => void;
  /**
   * Says that the adapter has to stay until it is done. Without this, an urgent byte ends its stream as the adapter sees it,
   * and the rest of that stream goes on unchanged.
   */
  readonly rewrite: (what: Rewriting) => void;
  /** At the server's end: drops the connection to it, and makes another. */
  readonly redial: () => void;
  /** For a client of the proxy that wants another server: it leaves with what it has sent, once it has its answers. */
  readonly handBack: () => void;
}

export interface Adapter {
  /** Whether a client's first bytes are this protocol. `more`: they might be, once more have come. */
  recognize(bytes: Buffer, scene: Scene): boolean | 'more';
  /** How long a client may take over those. They are held meanwhile. */
  readonly patienceMs: number;
  /**
   * Resolves once it has no more to do, with nothing held back: what is left in the pipes, and all that follows, goes on
   * unchanged. If it rejects, both connections are reset.
   */
  run(scene: Scene): void | Promise<void>;
}

/** For an adapter that knows its protocol by a fixed start, in which `undefined` stands for any byte. */
export function startsWith(bytes: Buffer, start: readonly (number | undefined)[]): boolean | 'more' {
  if (start.some((byte, i) => byte !== undefined && i < bytes.length && bytes[i] !== byte)) return false;
  return bytes.length >= start.length || 'more';
}
