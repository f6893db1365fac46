/** A bin's middle is within 3% of any rate in it. */
const BINS_PER_DOUBLING = 12;

const binOf = (bps: number): number => (bps < 1 ? 0 : 1 + Math.floor(BINS_PER_DOUBLING * Math.log2(bps)));
const middleOf = (bin: number): number => bin && 2 ** ((bin - 0.5) / BINS_PER_DOUBLING);

/** How long a link ran at each rate. Unlike percentiles, these can be added up. */
export class Rates {
  peakBps = 0;
  readonly #msByBin = new Map<number, number>();

  /** Little-endian: the peak as a double; then for each bin its number in 2 bytes, and milliseconds in 4. */
  static decode(bytes: Buffer): Rates {
    const rates = new Rates();
    rates.peakBps = bytes.readDoubleLE(0);
    for (let at = 8; at < bytes.length; at += 6) rates.#msByBin.set(bytes.readUInt16LE(at), bytes.readUInt32LE(at + 2));
    return rates;
  }

  encode(): Buffer {
    const bytes = Buffer.alloc(8 + 6 * this.#msByBin.size);
    let at = bytes.writeDoubleLE(this.peakBps);
    for (const [bin, ms] of this.#msByBin) {
      at = bytes.writeUInt32LE(Math.min(ms, 2 ** 32 - 1), bytes.writeUInt16LE(bin, at));
    }
    return bytes;
  }

  note(bps: number, ms: number): void {
    this.peakBps = Math.max(this.peakBps, bps);
    this.#addTo(binOf(bps), ms);
  }

  add(other: Rates): void {
    this.peakBps = Math.max(this.peakBps, other.peakBps);
    for (const [bin, ms] of other.#msByBin) this.#addTo(bin, ms);
  }

  msWhere(holds: (bps: number) => boolean): number {
    return [...this.#msByBin].reduce((sum, [bin, ms]) => sum + (holds(middleOf(bin)) ? ms : 0), 0);
  }

  /** The rate that it stayed at or under for this share of the time. */
  percentile(share: number): number {
    let restMs = share * this.msWhere(() => true);
    for (const [bin, ms] of [...this.#msByBin].sort(([a], [b]) => a - b)) {
      if ((restMs -= ms) <= 0) return Math.min(this.peakBps, middleOf(bin));
    }
    return 0;
  }

  #addTo(bin: number, ms: number): void {
    this.#msByBin.set(bin, (this.#msByBin.get(bin) ?? 0) + ms);
  }
}
