/** What the control plane asks of the one-armed mode, and what it hears back. */

export interface OneArmedPolicy {
  interface: string;
  /** The TCP port that answers while routers may redirect. */
  trackPort: number | undefined;
  wccp: WccpPolicy | undefined;
}

export interface WccpPolicy {
  routers: string[];
  /** The service groups for what comes from the LAN, and from the WAN. */
  groups: { outbound: number; inbound: number };
  intervalMs: number;
  password: string | undefined;
}

/** How one service group stands at one router. */
export interface Membership {
  router: string;
  group: number;
  state: 'silent' | 'unfit' | 'outranked' | 'joining' | 'redirecting';
  assignment?: 'mask' | 'hash';
  intervalMs?: number;
}

export interface WccpStatus {
  memberships: Membership[];
  refused: { malformed: number; unauthentic: number; strangers: number };
}

export interface OneArmedStatus extends Pick<OneArmedPolicy, 'interface' | 'trackPort'> {
  /** Whether connections are being taken for optimizing. */
  active: boolean;
  /** Why not, unless this node is the standby: the cause, then the remedy. */
  fault?: string;
  /** The same, of routers that do not redirect while others do. */
  warning?: string;
  /** What the self-check or real handshakes have found wrong. Undefined if nothing. */
  pathFaults?: { code: 'diversion-failed' | 'forwarding-blocked'; cause: string; remedy: string }[];
  /** Who has probed the tracked port lately. */
  trackers: string[];
  wccp: WccpStatus | undefined;
}
