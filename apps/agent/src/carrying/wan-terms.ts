import { bitsPerSecondOf, formatHostPort, HASH_FIELDS, type Link, parseHostPort } from '@wanopt/config/plain';
import type { TrafficClass } from '@wanopt/config/plain';
import { managementClass } from '@wanopt/intercept/htb';
import { linkMark, shaperClass } from '@wanopt/intercept/marks';
import type { PacketMarks } from '@wanopt/native';
import { BASE_CLASS, type LaneKey, type LinkPlan } from '@wanopt/tunnel';
import type { Policy } from '../commands.js';

/** Base lanes can share the default class with its flows while it guarantees its lanes this rate, in all and for each peer. */
const SHARED_BASE_RATE = { least: 500_000, perPeer: 64_000 };

/** What this site's links and classes mean for a lane. */
export class WanTerms {
  /** As the peers are told. */
  readonly plan: LinkPlan;
  readonly #links: Link[];
  readonly #classes: TrafficClass[];
  readonly #isShaped: boolean;
  /** Of each link, or of the one way if there are no links. */
  readonly #rates: number[];
  readonly #peerCount: number;

  constructor({ links, classes, settings, bridge }: Policy, peerCount: number) {
    this.#peerCount = peerCount;
    this.#rates = links.length ? links.map(({ rate }) => rate) : [settings['wan.uploadRate']];
    this.#links = links;
    this.#classes = classes;
    this.#isShaped = Boolean(bridge && settings['qos.shaping'] && (links.length || settings['wan.uploadRate']));
    const { host, port } = parseHostPort(settings['tunnel.listen']);
    const isHeardAt = (source: string): boolean => [source, '::', source.includes(':') ? '' : '0.0.0.0'].includes(host);
    this.plan = {
      hashFields: settings['links.hash'].reduce((bits, field) => bits | (1 << HASH_FIELDS.indexOf(field)), 0),
      links: links.map(({ name, source, address, rate, weight, backup }) => ({
        name,
        address: address ?? (source && isHeardAt(source) ? formatHostPort({ host: source, port }) : ''),
        // In thousandths, so that a slow link's is whole too.
        weight: Math.max(1, Math.round(weight ? 1000 * weight : rate / 1000)),
        backup,
        classes: classes.filter(({ link }) => link === name).map((pinned) => pinned.name),
      })),
    };
  }

  /** Undefined for a link that only the peer has. */
  indexOf(link: string): number | undefined {
    const index = this.#links.findIndex(({ name }) => name === link);
    return index < 0 ? undefined : index;
  }

  hasPins(link: string): boolean {
    return this.#classes.some((pinned) => pinned.link === link);
  }

  wayOf(link: string): { source?: string; routeMark?: number; family?: 4 | 6 } {
    const index = this.indexOf(link);
    if (index === undefined) return {};
    const { source, gateway } = this.#links[index]!;
    const family = (source ?? gateway)?.includes(':') ? 6 : 4;
    return { source, routeMark: gateway ? linkMark(index) : undefined, family };
  }

  /**
   * Whether the default class could starve this link's base lanes, which carry calls and keepalives. They are then
   * shaped as management, and carry no flow's data.
   */
  isBaseReserved(link: string): boolean {
    if (!this.#isShaped) return false;
    const rate = this.#rates[this.indexOf(link) ?? 0]!;
    const { share, ceiling } = this.#classes.find(({ name }) => name === BASE_CLASS)!;
    // The other half of a class's share is for what passes.
    const guaranteed = Math.min(bitsPerSecondOf(share, rate), bitsPerSecondOf(ceiling, rate)) / 2;
    return guaranteed < Math.max(SHARED_BASE_RATE.least, SHARED_BASE_RATE.perPeer * this.#peerCount);
  }

  /** For a connection that is not a lane yet, and for a reserved base lane. */
  managementMarks(link: string): PacketMarks {
    const index = this.indexOf(link) ?? 0;
    const { dscp = 0 } = this.#classes.find(({ name }) => name === BASE_CLASS)!;
    return { dscp, priority: this.#isShaped ? managementClass(index, this.#rates[index]!, 'tunnel') : 0 };
  }

  /** A class that only the peer has is taken for the default. */
  marksOf(key: LaneKey): PacketMarks {
    if (key.class === BASE_CLASS && this.isBaseReserved(key.link)) return this.managementMarks(key.link);
    const named = (wanted: string): TrafficClass | undefined => this.#classes.find(({ name }) => name === wanted);
    const found = named(key.class) ?? named(BASE_CLASS)!;
    const priority = this.#isShaped ? shaperClass(this.indexOf(key.link) ?? 0, this.#classes.indexOf(found)) : 0;
    return { dscp: found.dscp ?? 0, priority };
  }
}
