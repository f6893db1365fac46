/** Follows a call that nothing announced, as Teams and WebRTC make them: STUN or TURN, then DTLS, then RTP. */
import { Head } from '../head.js';
import type { Clues, End } from '../namer.js';
import { type Routine, skip, take } from '../reader.js';
import { isKeyExchange, isRtcp, mayBeShortDtls, RtpSources } from './rtp.js';
import { channelData, indicatedData, streamMessageBytes, stunProtocolOfDatagram } from './stun.js';

/** On TCP a longer message is passed over. Media is sent in packets that fit an Ethernet frame. */
const MAX_MESSAGE_BYTES = 2048;

export class Call {
  /** How the ends have found each other, if that was seen. */
  traversal: 'STUN' | 'TURN' | undefined;
  /** Whether STUN, TURN or a key exchange was seen. */
  hasSetUp = false;
  hasMedia = false;
  readonly #sources = { client: new RtpSources(), server: new RtpSources() };

  /** Returns whether the datagram is one of those that may come in any number before the media. */
  feed(from: End, datagram: Buffer): boolean {
    const protocol = stunProtocolOfDatagram(new Head(datagram), datagram.length);
    const relayed = protocol === 'TURN' ? indicatedData(datagram) : channelData(datagram);
    if (protocol) this.hasSetUp = true;
    const isControl = this.#feedPayload(from, relayed ?? datagram);
    // Four bytes of a channel's header say too little by themselves.
    if (protocol === 'TURN' || (relayed && (this.hasSetUp || this.hasMedia))) this.traversal = 'TURN';
    this.traversal ??= protocol;
    return isControl;
  }

  #feedPayload(from: End, payload: Buffer): boolean {
    if (stunProtocolOfDatagram(new Head(payload), payload.length) || isKeyExchange(payload)) {
      this.hasSetUp = true;
      return true;
    }
    this.hasMedia ||= this.#sources[from].isProvedBy(payload, this.hasSetUp);
    return this.hasSetUp && (!payload.length || isRtcp(payload) || mayBeShortDtls(payload));
  }
}

/** Reads one direction of a call on TCP, until either direction has shown media. */
export function* readCallStream(call: Call, from: End, clues: Clues): Routine {
  let start = yield take(4);
  // Between two ICE agents a length comes first, and then a Binding's type. To a server the type comes first.
  const isFramed = start.readUInt16BE(0) % 4 === 0 && start.readUInt16BE(2) % 4 === 1;
  for (; ; start = yield take(4)) {
    const messageBytes = isFramed ? 2 + start.readUInt16BE(0) : streamMessageBytes(start);
    if (messageBytes < start.length) return;
    if (messageBytes > MAX_MESSAGE_BYTES) yield skip(messageBytes - start.length);
    else call.feed(from, Buffer.concat([start, yield take(messageBytes - start.length)]).subarray(isFramed ? 2 : 0));
    clues.service = call.hasMedia ? 'RTP' : call.traversal;
    if (call.hasMedia) return;
  }
}
