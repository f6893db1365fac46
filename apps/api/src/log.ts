import type { LogLine } from '@wanopt/config';
import { destination, type Logger, pino, stdTimeFunctions } from 'pino';

/** Of one message, this many lines in a minute are written. The next says how many were not. */
const LIMIT = { lines: 30, windowMs: 60_000 };
/** Of traces, and as many again of the rest, so that a trace does not push out the warning that led to it. */
const KEPT_LINES = 2000;

type Fields = Record<string, string | number | undefined>;

/** One JSON object a line, on stderr. Fields are names and causes: never payload, and never a key or token. */
export class Log {
  readonly #logger: Logger;
  readonly #windows = new Map<string, { startMs: number; count: number }>();
  readonly #kept: Record<'traces' | 'others', LogLine[]> = { traces: [], others: [] };
  #count = 0;

  constructor() {
    const stream = destination({ fd: 2, sync: false, maxLength: 1024 * 1024 });
    // A log that cannot be written is no reason to stop carrying traffic.
    stream.on('error', () => {});
    const formatters = { level: (level: string) => ({ level }) };
    this.#logger = pino({ level: 'trace', base: undefined, timestamp: stdTimeFunctions.isoTime, formatters }, stream);
  }

  /** `message` is one of a fixed few; what varies goes in `fields`. */
  write(level: 'info' | 'warn' | 'error', message: string, fields: Fields = {}): void {
    let window = this.#windows.get(message);
    let suppressed: number | undefined;
    if (!window || performance.now() - window.startMs > LIMIT.windowMs) {
      if (window && window.count > LIMIT.lines) suppressed = window.count - LIMIT.lines;
      this.#windows.set(message, (window = { startMs: performance.now(), count: 0 }));
    }
    if (++window.count <= LIMIT.lines) this.#put(level, message, { ...fields, suppressed });
  }

  /** For a line that someone has asked for, and that is limited where it comes from. */
  trace(module: string, message: string, fields: Fields): void {
    this.#put('trace', message, { module, ...fields });
  }

  /** Oldest first. Lines that say who did something are only for those who may read the audit. */
  latest({ after = 0, limit }: { after?: number; limit: number }, mayAudit: boolean): LogLine[] {
    const lines = [...this.#kept.traces, ...this.#kept.others].filter(
      ({ number, fields }) => number > after && (mayAudit || !('who' in fields)),
    );
    return lines.sort((a, b) => a.number - b.number).slice(-limit);
  }

  #put(level: LogLine['level'], message: string, given: Fields): void {
    const fields: LogLine['fields'] = {};
    for (const [name, value] of Object.entries(given)) if (value !== undefined) fields[name] = value;
    this.#logger[level](fields, message);
    const kept = this.#kept[level === 'trace' ? 'traces' : 'others'];
    if (kept.push({ number: ++this.#count, at: new Date().toISOString(), level, message, fields }) > KEPT_LINES)
      kept.shift();
  }
}
