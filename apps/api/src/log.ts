import { destination, type Logger, pino, stdTimeFunctions } from 'pino';

/** Of one message, this many lines in a minute are written. The next says how many were not. */
const LIMIT = { lines: 30, windowMs: 60_000 };

/** One JSON object a line, on stderr. Fields are names and causes: never payload, and never a key or token. */
export class Log {
  readonly #logger: Logger;
  readonly #windows = new Map<string, { startMs: number; count: number }>();

  constructor() {
    const stream = destination({ fd: 2, sync: false, maxLength: 1024 * 1024 });
    // A log that cannot be written is no reason to stop carrying traffic.
    stream.on('error', () => {});
    const formatters = { level: (level: string) => ({ level }) };
    this.#logger = pino({ base: undefined, timestamp: stdTimeFunctions.isoTime, formatters }, stream);
  }

  /** `message` is one of a fixed few; what varies goes in `fields`. */
  write(
    level: 'info' | 'warn' | 'error',
    message: string,
    fields: Record<string, string | number | undefined> = {},
  ): void {
    let window = this.#windows.get(message);
    let suppressed: number | undefined;
    if (!window || performance.now() - window.startMs > LIMIT.windowMs) {
      if (window && window.count > LIMIT.lines) suppressed = window.count - LIMIT.lines;
      this.#windows.set(message, (window = { startMs: performance.now(), count: 0 }));
    }
    if (++window.count <= LIMIT.lines) this.#logger[level]({ ...fields, suppressed }, message);
  }
}
