import type { Settings, TraceLevel } from '@wanopt/config';
import type { TraceLine } from './commands.js';

/** For each thread. Lines are dropped here, so that a trace of a busy appliance cannot flood the main thread. */
const LINES_PER_SECOND = 200;

export const reaches = (level: TraceLevel, wanted: Exclude<TraceLevel, 'off'>): boolean =>
  level === 'detail' || level === wanted;

/** A thread's way into the log, for as long as someone asks for a trace. Fields are never payload or keys. */
export class Tracer {
  readonly #emit: (line: TraceLine) => void;
  readonly #levels: Record<TraceLine['module'], TraceLevel> = {
    bridge: 'off',
    flows: 'off',
    repository: 'off',
    tunnel: 'off',
  };
  #second = { startMs: -Infinity, lines: 0 };

  constructor(emit: (line: TraceLine) => void) {
    this.#emit = emit;
  }

  apply(settings: Settings): void {
    for (const module of Object.keys(this.#levels) as TraceLine['module'][])
      this.#levels[module] = settings[`trace.${module}`];
  }

  wants(module: TraceLine['module'], level: Exclude<TraceLevel, 'off'>): boolean {
    return reaches(this.#levels[module], level);
  }

  write(module: TraceLine['module'], message: string, fields: TraceLine['fields']): void {
    const nowMs = performance.now();
    if (nowMs - this.#second.startMs >= 1000) {
      if (this.#second.lines > LINES_PER_SECOND) fields.suppressed = this.#second.lines - LINES_PER_SECOND;
      this.#second = { startMs: nowMs, lines: 0 };
    }
    if (++this.#second.lines <= LINES_PER_SECOND) this.#emit({ kind: 'trace', module, message, fields });
  }
}
