/** What each end says of its settings, and what the two then hold to. */
import type { Codec } from './compression/streams.js';
import type { LinkPlan } from './links/plan.js';
import { HISTORY_LOGS, PROTOCOL_VERSIONS, type Statement, type Terms } from './messages.js';

export interface TunnelSettings extends Terms {
  compression: 'auto' | Codec;
  outageTimeoutMs: number;
  /** What this site serves. */
  subnets: string[];
  links: LinkPlan;
  /** Whether this end keeps the data of flows off this link's base lane, which then carries only management. */
  isBaseReserved?(link: string): boolean;
}

/** What the two ends must have alike. Each works it out from what both have said. */
export interface Agreement extends Terms {
  protocol: number;
}

/** Stands for the peer's terms until it has said them. It gives way to this end's in everything. */
export const NO_DEMANDS: Agreement = {
  protocol: PROTOCOL_VERSIONS.highest,
  blockSize: 0,
  historyLog: HISTORY_LOGS.most,
};

/** `peer.protocol` is the highest version that the peer speaks. */
export function agree(own: Terms, peer: Agreement): Agreement {
  return {
    protocol: Math.min(peer.protocol, PROTOCOL_VERSIONS.highest),
    blockSize: Math.max(peer.blockSize, own.blockSize),
    historyLog: Math.min(peer.historyLog, own.historyLog),
  };
}

/** What brings a peer that was `told` one set of settings up to date with another. */
export function changesSince(told: TunnelSettings, now: TunnelSettings): Statement[] {
  const { subnets, links, blockSize, historyLog } = now;
  const changes: Statement[] = [];
  if (blockSize !== told.blockSize || historyLog !== told.historyLog) {
    changes.push({ kind: 'terms', blockSize, historyLog });
  }
  if (subnets.join() !== told.subnets.join()) changes.push({ kind: 'subnets', subnets });
  if (JSON.stringify(links) !== JSON.stringify(told.links)) changes.push({ kind: 'links', ...links });
  return changes;
}
