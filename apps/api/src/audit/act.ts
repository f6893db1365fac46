import type { Author, Change } from '@wanopt/config';

/** Something that is being done, as the audit will have it. */
export interface Act extends Author {
  action: string;
  /** What it changed that is not stored, such as a flow. */
  changes?: Change[];
  /** What its entry has, once that is written. */
  audited?: Change[];
  /** Set if it was stored, but is not wholly in effect yet. */
  warning?: string;
}

export const ownAct = (action: string): Act => ({ who: 'wanopt', via: 'appliance', from: 'local', action });

export const peerAct = (name: string, from: string, action: string): Act => ({ who: name, via: 'peer', from, action });
