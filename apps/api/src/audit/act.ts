import type { Author, Change } from '@wanopt/config';

/** Something that is being done, as the audit will have it. */
export interface Act extends Author {
  action: string;
  /** What it changed that is not stored, such as a flow. */
  changes?: Change[];
  /** What its entry has, once that is written. */
  audited?: Change[];
  /** It came through the hub, and is reverted unless the site then proves that it can reach the hub. */
  fromHub?: 'request' | 'version';
  /** It is reverted unless a user confirms it in this time. */
  confirmWithinMs?: number;
  /** Set once it is stored as a change that may be reverted. */
  isPending?: boolean;
  /** Set if it was stored, but is not wholly in effect yet. */
  warning?: string;
}

export const ownAct = (action: string): Act => ({ who: 'wanopt', via: 'appliance', from: 'local', action });

export const peerAct = (name: string, from: string, action: string): Act => ({ who: name, via: 'peer', from, action });
