const MAX_BYTES = 16 * 1024;
const RECORD_START = Buffer.of(22, 3);
const SERVER_HELLO = 2;
/** The headers of the record and of the message, the version, and the random value. */
const SESSION_ID_AT = 5 + 4 + 2 + 32;
const MAX_SESSION_ID_BYTES = 32;
/** The first byte of each cipher suite of TLS 1.3, in which the session id is only an echo. */
const TLS_1_3_SUITES = 0x13;

export interface ServerHelloEvents {
  /** The server has agreed to FTP's `AUTH TLS`. */
  onExplicitFtps(): void;
  onSessionId(id: Buffer): void;
}

/**
 * Reads the start of what a client is sent, up to the ServerHello, and holds nothing back. A client that offers TLS 1.3
 * always sends a session id, so only an earlier ServerHello shows that the id stands for a TLS 1.2 session.
 */
export class ServerHelloTap {
  isListening = true;
  readonly #events: ServerHelloEvents;
  #received = Buffer.alloc(0);

  constructor(events: ServerHelloEvents) {
    this.#events = events;
  }

  hear(way: 'read' | 'written', bytes: Buffer): void {
    if (way !== 'written' || !bytes.length) return;
    this.#received = Buffer.concat([this.#received, bytes.subarray(0, MAX_BYTES - this.#received.length)]);
    this.isListening = this.#needsMore(this.#received) && this.#received.length < MAX_BYTES;
    if (!this.isListening) this.#received = Buffer.alloc(0);
  }

  #needsMore(received: Buffer): boolean {
    const isBare = received[0] !== RECORD_START[0];
    if (isBare && !'220'.startsWith(received.toString('latin1', 0, 3))) return false;
    const start = received.indexOf(RECORD_START);
    const hello = received.subarray(start);
    if (start < 0 || hello.length <= SESSION_ID_AT + MAX_SESSION_ID_BYTES + 1) return true;
    if (/^234[ -]/m.test(received.toString('latin1', 0, start))) this.#events.onExplicitFtps();
    const idBytes = hello[SESSION_ID_AT]!;
    const suiteAt = SESSION_ID_AT + 1 + idBytes;
    const hasId = hello[5] === SERVER_HELLO && idBytes > 0 && idBytes <= MAX_SESSION_ID_BYTES;
    if (hasId && hello[suiteAt] !== TLS_1_3_SUITES)
      this.#events.onSessionId(hello.subarray(SESSION_ID_AT + 1, suiteAt));
    return false;
  }
}
