import { isDeepStrictEqual } from 'node:util';
import { HELD_PORT, otherPorts, PortHold, PortStates, releaseHeldPort } from '@wanopt/intercept/link-state';
import type { BridgePorts, Policy } from '../commands.js';
import { LinkMirror, opposite, type Side } from './link-mirror.js';

const POLL_MS = 150;

type Place = BridgePorts & { bridge: string };

export interface LinkStateStatus {
  /** The port that is held down, and the one whose lack of a link is the reason. */
  held?: { port: string; because: string };
  /** Why link state does not cross this bridge, although the setting is on. It is no fault. */
  exemption?: string;
  /** What is wrong: the cause, then the remedy. */
  fault?: string;
}

/** In the main thread: holds one port of the bridge down while the other has no link. Nothing here rejects. */
export class LinkState {
  readonly #isInFailoverPair: () => boolean;
  #wanted: { ports: BridgePorts | undefined; isOn: boolean } | undefined;
  #mirror = new LinkMirror(true);
  #place: Place | undefined;
  #otherPorts: string[] = [];
  #states: PortStates | undefined;
  #hold: { side: Side; ports: BridgePorts; watchdog: PortHold } | undefined;
  /** Why the last hold ended early. */
  #interruption = '';
  #releaseFault: string | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  constructor(isInFailoverPair: () => boolean) {
    this.#isInFailoverPair = isInFailoverPair;
  }

  /** Undefined while the setting is off. */
  get status(): LinkStateStatus | undefined {
    if (!this.#wanted?.isOn && !this.#releaseFault) return undefined;
    const hold = this.#hold;
    const held = hold && { port: hold.ports[hold.side], because: hold.ports[opposite(hold.side)] };
    const givenUp =
      `one port has no link, and the other cannot be held down: ${this.#interruption}. ` +
      "Check the cables, and that the ports have no ActivationPolicy=always-up in systemd-networkd's settings.";
    const fault = this.#releaseFault ?? (this.#mirror.hasGivenUp ? givenUp : undefined);
    return { held, exemption: this.#exemption(), fault };
  }

  /** It takes effect with the next `keep`. */
  want({ bridge, settings }: Policy): void {
    // Whoever enables a bridge before its second cable is in must not lose the connection that they do it by.
    if (this.#wanted && !isDeepStrictEqual(bridge, this.#wanted.ports)) this.#mirror = new LinkMirror(false);
    this.#wanted = { ports: bridge, isOn: settings['bridge.linkState'] };
  }

  /** `place` is undefined while the bridge is not set up. The first call sets up a port that an earlier run left down. */
  keep(place: Place | undefined): Promise<unknown> {
    return this.#inTurn(async () => {
      if (place && this.#wanted?.isOn) this.#otherPorts = await otherPorts(place).catch(() => this.#otherPorts);
      this.#place = place;
      if (this.#wanted?.ports || this.#states) await this.#review();
    });
  }

  #inTurn(work: () => Promise<void>): Promise<unknown> {
    this.#queue = this.#queue.then(async () => {
      clearTimeout(this.#timer);
      // Only a lack of descriptors can make it throw. The watchdog then ends a hold by itself.
      await work().catch(() => {});
      if (this.#place && (this.#wanted?.isOn || this.#releaseFault)) {
        this.#timer = setTimeout(() => void this.#inTurn(() => this.#review()), POLL_MS).unref();
        return;
      }
      this.#states?.close();
      this.#states = undefined;
    });
    return this.#queue;
  }

  #exemption(): string | undefined {
    if (this.#isInFailoverPair()) return 'this box is one of a failover pair, whose keepalived tracks both ports';
    if (this.#otherPorts.length) return `the bridge has other ports too, such as ${this.#otherPorts[0]}`;
    return undefined;
  }

  async #review(): Promise<void> {
    const states = (this.#states ??= new PortStates());
    if (this.#hold && (this.#hold.watchdog.hasEnded || states.read(HELD_PORT)?.isUp !== false)) {
      await this.#interrupt('something else sets it up again');
    }
    if (!this.#hold) await this.#releaseLeftover();
    const side = this.#sideToHold(states);
    if (this.#hold?.side === side) return this.#hold?.watchdog.renew();
    await this.#release();
    if (!side) return;
    const ports = this.#place!;
    const watchdog = new PortHold(ports[side]);
    this.#hold = { side, ports, watchdog };
    const failure = await watchdog.started;
    if (failure) await this.#interrupt(failure);
  }

  #sideToHold(states: PortStates): Side | undefined {
    const place = this.#wanted?.isOn ? this.#place : undefined;
    const lan = place && states.read(place.lan);
    const wan = place && states.read(place.wan);
    const side = lan && wan && this.#mirror.decide({ lan, wan }, performance.now());
    if (side && !this.#exemption()) return side;
    this.#mirror.suspend(performance.now());
    return undefined;
  }

  async #interrupt(cause: string): Promise<void> {
    this.#interruption = cause;
    this.#mirror.interrupted(performance.now());
    await this.#release();
  }

  async #release(): Promise<void> {
    await this.#hold?.watchdog.end();
    this.#hold = undefined;
    await this.#releaseLeftover();
  }

  /** The port of a watchdog that was killed, in this run or an earlier one. */
  async #releaseLeftover(): Promise<void> {
    try {
      if (this.#states!.read(HELD_PORT)) await releaseHeldPort();
      this.#releaseFault = undefined;
    } catch (error) {
      this.#releaseFault = `a port that was held down cannot be set up again: ${(error as Error).message}`;
    }
  }
}
