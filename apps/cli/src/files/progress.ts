import { formatDuration, formatSize } from '@wanopt/config/plain';
import type { Input } from './input.js';

const REDRAW_MS = 100;
const MIN_BAR_COLUMNS = 10;
const MAX_BAR_COLUMNS = 40;
// The figures get this much room whatever they are, so that the bar keeps its length.
const FIGURES_COLUMNS = 44;
const ERASE_RIGHT = '\x1b[K';

interface Stage {
  label: string;
  doneBytes: number;
  totalBytes: number | undefined;
  startedMs: number;
}

/** One line, redrawn in place. It writes nothing unless its stream is a terminal. */
export class Progress {
  readonly #terminal: NodeJS.WriteStream | undefined;
  #stage: Stage | undefined;
  #drawnMs = 0;

  constructor(stream: NodeJS.WriteStream | undefined) {
    this.#terminal = stream?.isTTY && process.env.TERM !== 'dumb' ? stream : undefined;
  }

  begin(label: string, totalBytes: number | undefined): void {
    this.#stage = { label, doneBytes: 0, totalBytes, startedMs: performance.now() };
    this.#draw();
  }

  advance(bytes: number): void {
    if (this.#stage) this.#stage.doneBytes += bytes;
    if (performance.now() - this.#drawnMs >= REDRAW_MS) this.#draw();
  }

  /** The input's chunks, as a stage that begins when the first is asked for. */
  async *follow(label: string, input: Input): AsyncGenerator<Buffer> {
    this.begin(label, input.sizeBytes);
    for await (const chunk of input.chunks()) {
      yield chunk;
      this.advance(chunk.length);
    }
  }

  /** Leaves the full bar on the screen. */
  finish(): void {
    if (this.#stage) this.#stage.totalBytes = this.#stage.doneBytes;
    this.#draw();
    this.#terminal?.write('\n');
    this.#stage = undefined;
  }

  /** Erases an unfinished bar, so that a message can take its line. */
  close(): void {
    if (this.#stage) this.#terminal?.write(`\r${ERASE_RIGHT}`);
    this.#stage = undefined;
  }

  #draw(): void {
    if (!this.#terminal || !this.#stage) return;
    this.#drawnMs = performance.now();
    // A line that reached the last column would wrap, and could not be redrawn.
    const columns = (this.#terminal.columns || 80) - 1;
    const line = render(this.#stage, this.#drawnMs - this.#stage.startedMs, columns);
    this.#terminal.write(`\r${line.slice(0, columns)}${ERASE_RIGHT}`);
  }
}

function render({ label, doneBytes, totalBytes }: Stage, elapsedMs: number, columns: number): string {
  const bytesPerMs = doneBytes / Math.max(1, elapsedMs);
  const amounts = `${formatSize(doneBytes)}  ${formatSize(1000 * bytesPerMs)}/s`;
  if (totalBytes === undefined) return `${label}  ${amounts}`;

  const share = doneBytes < totalBytes ? doneBytes / totalBytes : 1;
  const left = share > 0 && share < 1 ? `  ${formatDuration((totalBytes - doneBytes) / bytesPerMs + 999)} left` : '';
  const figures = `${String(Math.floor(100 * share)).padStart(3)}%  ${amounts}${left}`;
  const width = Math.min(MAX_BAR_COLUMNS, columns - `${label} [] `.length - FIGURES_COLUMNS);
  if (width < MIN_BAR_COLUMNS) return `${label} ${figures}`;
  return `${label} [${'#'.repeat(Math.floor(share * width)).padEnd(width, '-')}] ${figures}`;
}
