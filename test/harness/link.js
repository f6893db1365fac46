/**
 * An emulated WAN: a TCP relay on loopback that counts, slows, delays and cuts.
 *
 * It works on the stream, not on packets: it counts TCP payload, loses nothing, and has no slow start. "Up" is from
 * the end that dials, and "down" is towards it.
 */
import { dial, serve } from './sockets.js';
import { steady } from './waiting.js';

const SLICE_BYTES = 4096;
/** How much waits for a slow link before the sender is held back, as in a router. Less lets it run dry on a busy host. */
const QUEUE_MS = 100;
const MAX_IN_FLIGHT_BYTES = 64 * 1024 * 1024;

export class Link {
  /** Where to connect. */
  address;
  /** For each direction, shared by all connections. These two may be changed at any time. */
  bitsPerSecond = Infinity;
  /** One way. */
  delayMs = 0;
  #up = { bytes: 0, freeAtMs: 0, isHeld: false };
  #down = { bytes: 0, freeAtMs: 0, isHeld: false };
  #pipes = new Set();
  #isCut = false;
  #connections = 0;
  #server;

  /** Relays to the address `target`. */
  static async open(target, { bitsPerSecond = Infinity, delayMs = 0, host } = {}) {
    const link = Object.assign(new Link(), { bitsPerSecond, delayMs });
    link.#server = await serve((socket) => link.#relay(socket, target), { host });
    link.address = link.#server.address;
    return link;
  }

  get upBytes() {
    return this.#up.bytes;
  }

  get downBytes() {
    return this.#down.bytes;
  }

  get bytes() {
    return this.upBytes + this.downBytes;
  }

  /** How many it has relayed, ever. */
  get connections() {
    return this.#connections;
  }

  /** Resolves with `bytes` once the last acknowledgements have crossed. */
  settled() {
    return steady(() => this.bytes, 100 + 2 * this.delayMs);
  }

  /** Keeps back all that is sent `'up'` or `'down'`, until `restore`. */
  hold(direction) {
    (direction === 'up' ? this.#up : this.#down).isHeld = true;
  }

  /** Resets every connection, losing what is in flight, and resets new ones until `restore`. */
  cut() {
    this.#isCut = true;
    for (const pipe of this.#pipes) pipe.abort();
  }

  restore() {
    this.#isCut = this.#up.isHeld = this.#down.isHeld = false;
    for (const pipe of this.#pipes) pipe.advance();
  }

  async close() {
    this.cut();
    await this.#server.close();
  }

  #relay(near, target) {
    if (this.#isCut) return reset(near);
    this.#connections++;
    const far = dial(target);
    const pipes = [new Pipe(near, far, this.#up, this), new Pipe(far, near, this.#down, this)];
    for (const pipe of pipes) this.#pipes.add(pipe);
    for (const socket of [near, far]) {
      socket.on('close', () => {
        if (near.destroyed && far.destroyed) for (const pipe of pipes) this.#pipes.delete(pipe);
      });
    }
  }
}

function reset(socket) {
  // Node cannot reset a socket that is still connecting, or is shutting down.
  if (socket.destroyed || socket.connecting || socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}

/** One direction of one connection. Its end or reset travels behind its bytes. */
class Pipe {
  #from;
  #to;
  #direction;
  #link;
  #inFlight = [];
  #inFlightBytes = 0;
  #timer;

  constructor(from, to, direction, link) {
    [this.#from, this.#to, this.#direction, this.#link] = [from, to, direction, link];
    from.on('data', (chunk) => {
      const step = link.bitsPerSecond === Infinity ? chunk.length : SLICE_BYTES;
      for (let at = 0; at < chunk.length; at += step) this.#send(chunk.subarray(at, at + step));
      this.advance();
    });
    for (const event of ['end', 'error']) {
      from.on(event, () => {
        this.#send(Buffer.alloc(0), event);
        this.advance();
      });
    }
    to.on('drain', () => this.advance()).on('close', () => this.advance());
  }

  abort() {
    clearTimeout(this.#timer);
    this.#inFlight = [];
    reset(this.#from);
  }

  /** Delivers what is due, reads on if there is room, and sleeps until either may change. */
  advance() {
    const nowMs = performance.now();
    const isDue = ({ dueAtMs }) => dueAtMs <= nowMs && !this.#direction.isHeld;
    while (this.#inFlight.length && isDue(this.#inFlight[0])) this.#deliver(this.#inFlight.shift());

    const roomAtMs = this.#direction.freeAtMs - QUEUE_MS;
    const isFull = roomAtMs > nowMs || this.#inFlightBytes > MAX_IN_FLIGHT_BYTES || this.#to.writableNeedDrain;
    if (isFull) this.#from.pause();
    else this.#from.resume();

    const dueAtMs = this.#direction.isHeld ? undefined : this.#inFlight[0]?.dueAtMs;
    const wakeAtMs = Math.min(dueAtMs ?? Infinity, roomAtMs > nowMs ? roomAtMs : Infinity);
    clearTimeout(this.#timer);
    if (wakeAtMs < Infinity) this.#timer = setTimeout(() => this.advance(), wakeAtMs - nowMs);
  }

  #send(bytes, ending) {
    const direction = this.#direction;
    const { bitsPerSecond, delayMs } = this.#link;
    direction.bytes += bytes.length;
    direction.freeAtMs = Math.max(direction.freeAtMs, performance.now()) + (8000 * bytes.length) / bitsPerSecond;
    this.#inFlightBytes += bytes.length;
    this.#inFlight.push({ bytes, ending, dueAtMs: direction.freeAtMs + delayMs });
  }

  #deliver({ bytes, ending }) {
    this.#inFlightBytes -= bytes.length;
    if (this.#to.destroyed) return;
    if (ending === 'error') reset(this.#to);
    else if (ending === 'end') this.#to.end();
    else this.#to.write(bytes);
  }
}
