import type { PortState } from '@wanopt/intercept/link-state';

export type Side = 'lan' | 'wan';

/**
 * How long a port that was let up may take to negotiate, before it counts as having no link. The time doubles whenever it
 * runs out, so that two ports that are slower still do not take each other down for ever.
 */
const NEGOTIATION_MS = { first: 8000, most: 128_000 };
/** A port that takes `slowMs` or more to negotiate may bounce once linked, so its negotiation lasts `stableMs` longer. */
const BOUNCE = { slowMs: 1000, stableMs: 2000 };
/** Something else keeps setting the port up. It is then left alone until both ports have a link. */
const INTERRUPTIONS = { most: 5, withinMs: 60_000 };

/** Of a port that has been let up. */
interface Negotiation {
  side: Side;
  startedAtMs: number;
  /** The port's count when it was let up. */
  carrierUps: number;
  linkedAtMs?: number;
}

export const opposite = (side: Side): Side => (side === 'lan' ? 'wan' : 'lan');

/** Decides which port, if either, is to be held down because the other has no link. It does no I/O, and is handed the time. */
export class LinkMirror {
  #held: Side | undefined;
  #negotiating: Negotiation | undefined;
  #heldCarrierUps = 0;
  #negotiationMs = NEGOTIATION_MS.first;
  #interruptedAtMs: number[] = [];
  #isArmed: boolean;

  /** Unless it is armed, it holds no port until both have had a link. */
  constructor(isArmed: boolean) {
    this.#isArmed = isArmed;
  }

  get hasGivenUp(): boolean {
    return this.#interruptedAtMs.length >= INTERRUPTIONS.most;
  }

  /** The caller must have put the last answer into effect before it asks again. */
  decide(ports: Record<Side, PortState>, nowMs: number): Side | undefined {
    if (this.#held) {
      this.#heldCarrierUps = ports[this.#held].carrierUps;
      // The held port's own cable cannot be seen, so only the other port can end the hold.
      if (ports[opposite(this.#held)].hasCarrier) this.#letUp(nowMs);
      return this.#held;
    }
    if (ports.lan.hasCarrier && ports.wan.hasCarrier) {
      this.#isArmed = true;
      this.#negotiationMs = NEGOTIATION_MS.first;
      this.#interruptedAtMs = [];
    }
    this.#reviewNegotiation(ports, nowMs);
    if (!this.#isArmed || this.hasGivenUp) return undefined;
    const isLive = (side: Side): boolean => ports[side].hasCarrier || this.#negotiating?.side === side;
    this.#held = (['lan', 'wan'] as const).find((side) => isLive(side) && !isLive(opposite(side)));
    if (!this.#held) return undefined;
    this.#negotiating = undefined;
    this.#heldCarrierUps = ports[this.#held].carrierUps;
    return this.#held;
  }

  /** The held port could not be set down, or has come up without being let. */
  interrupted(nowMs: number): void {
    const recent = this.#interruptedAtMs.filter((atMs) => nowMs - atMs < INTERRUPTIONS.withinMs);
    this.#interruptedAtMs = [...recent, nowMs];
    this.#letUp(nowMs);
  }

  /** No port is to be held for now. */
  suspend(nowMs: number): void {
    this.#letUp(nowMs);
  }

  #letUp(nowMs: number): void {
    if (this.#held) this.#negotiating = { side: this.#held, startedAtMs: nowMs, carrierUps: this.#heldCarrierUps };
    this.#held = undefined;
  }

  #reviewNegotiation(ports: Record<Side, PortState>, nowMs: number): void {
    const negotiation = this.#negotiating;
    if (!negotiation) return;
    const { isUp, hasCarrier, carrierUps } = ports[negotiation.side];
    if (hasCarrier || carrierUps !== negotiation.carrierUps) negotiation.linkedAtMs ??= nowMs;
    const { startedAtMs, linkedAtMs } = negotiation;
    if (linkedAtMs !== undefined) {
      const mayBounce = linkedAtMs - startedAtMs >= BOUNCE.slowMs;
      if (mayBounce && nowMs - linkedAtMs < BOUNCE.stableMs) return;
    } else if (isUp) {
      if (nowMs - startedAtMs < this.#negotiationMs) return;
      this.#negotiationMs = Math.min(NEGOTIATION_MS.most, 2 * this.#negotiationMs);
    }
    this.#negotiating = undefined;
  }
}
