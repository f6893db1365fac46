import type { Route } from '@wanopt/tunnel';

/** An accepted descriptor on its way from the intake thread to the thread of its peer, which then owns it. */
export type Handover = { fd: number; pairId: string } & (
  { kind: 'lane' } | { kind: 'forward' | 'socks'; route: Route }
);
