import { ADDED_APPLICATIONS, type HostPort, type Names } from '@wanopt/config/plain';
import { DATAGRAM_SIGNATURES } from './datagram-signatures.js';
import { type Definition, firstFit } from './definitions.js';
import { HEAD_BYTES } from './head.js';
import { areSameNames, type BuiltIn, type Clues, type End, type Expectation, type Namer, namesOf } from './namer.js';
import type { Replaced } from './namer.js';
import { usualProtocol } from './ports.js';
import { Call } from './protocols/call.js';
import { QuicHello } from './protocols/quic-hello.js';
import { mayBeMedia } from './protocols/rtp.js';
import { readSipDatagram } from './protocols/sip.js';
import { recognise } from './signatures.js';

/** Of both directions together. A call's set-up does not count, and its media may have many sources to begin with. */
const MAX_NAMING_DATAGRAMS = { usual: 12, afterSetUp: 64 };

export interface DatagramSetting extends Record<End, HostPort> {
  definitions: Definition[];
  replaced: Replaced;
  /** Asked again with each datagram: a call's first sound can overtake the message that announces it. */
  isAnnounced: () => boolean;
  announce: (expectation: Expectation) => void;
}

/** Names the datagrams between two endpoints. */
export class DatagramNamer implements Namer {
  names: Names = [];
  state: Namer['state'] = 'naming';
  readonly #setting: DatagramSetting;
  readonly #usual: BuiltIn | undefined;
  readonly #clues: Clues = {};
  #call: Call | undefined = new Call();
  /** The start of each end's first datagram. */
  #heads: Partial<Record<End, Buffer>> = {};
  #protocol: BuiltIn | undefined;
  #quic: QuicHello | undefined;
  #datagrams = 0;

  constructor(setting: DatagramSetting) {
    this.#setting = setting;
    this.#usual = usualProtocol('udp', setting.client, setting.server);
    this.#update(setting.isAnnounced() ? 'RTP' : this.#usual);
  }

  feed(from: End, datagram: Buffer): void {
    if (this.state === 'done' || !datagram.length) return;
    if (this.state === 'following') return readSipDatagram(this.#setting, datagram);
    const isSetUp = !this.#protocol && this.#call!.feed(from, datagram);
    this.#protocol ??= this.#recognise(from, datagram, isSetUp);
    if (this.#protocol === 'SIP') readSipDatagram(this.#setting, datagram);
    if (this.#protocol === 'QUIC') (this.#quic ??= new QuicHello(this.#clues)).feed(datagram);
    this.#heads[from] ??= Buffer.alloc(Math.min(HEAD_BYTES, datagram.length), datagram);
    if (!isSetUp) this.#datagrams++;
    // Phones keep SIP's port open with STUN (RFC 5626).
    const traversal = this.#usual === 'SIP' ? undefined : this.#call!.traversal;
    this.#update(this.#protocol ?? traversal ?? this.#usual);
  }

  /** An announcement alone is not enough, or any host could have any traffic treated as a call. */
  #recognise(from: End, datagram: Buffer, isSetUp: boolean): BuiltIn | undefined {
    if (mayBeMedia(datagram) && this.#setting.isAnnounced()) return 'RTP';
    const { hasMedia, traversal } = this.#call!;
    // Without STUN, a usual port outweighs a run of packets, unless release 0.1.0 named that run RTP.
    if (hasMedia && (traversal || !this.#usual || ADDED_APPLICATIONS.has(this.#usual))) return 'RTP';
    // What TURN relays may look like anything.
    if (isSetUp || traversal === 'TURN') return undefined;
    const answer = recognise(DATAGRAM_SIGNATURES, from, datagram);
    return answer === 'more' ? undefined : answer[0];
  }

  #update(protocol: BuiltIn | undefined): void {
    const { client, server } = this.#heads;
    const own = firstFit(
      this.#setting.definitions,
      this.#clues,
      [client, server].map((head) => head ?? Buffer.alloc(0)),
    );
    const relay = this.#call!.traversal === 'TURN' && protocol === 'RTP' ? 'TURN' : undefined;
    const builtIn = [this.#clues.service, protocol, relay].filter((name) => !this.#setting.replaced.has(name));
    const names = namesOf(own.name, ...builtIn);
    if (!areSameNames(names, this.names)) this.names = names;
    const isOpen = !this.#protocol || this.#quic?.isOver === false || (own.isOpen && !(client && server));
    if (
      isOpen &&
      this.#datagrams < MAX_NAMING_DATAGRAMS[this.#call!.hasSetUp && !this.#protocol ? 'afterSetUp' : 'usual']
    )
      return;
    // A phone may send nothing but empty lines for long, so SIP's port is watched even if no message has come yet.
    this.state = protocol === 'SIP' ? 'following' : 'done';
    this.#quic = undefined;
    this.#call = undefined;
    this.#heads = {};
  }
}
