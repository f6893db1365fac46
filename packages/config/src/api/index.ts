/** Every operation of the control plane, by its method and its path under `/api/v1`. */
import type { z } from 'zod';
import { ACCESS } from './access.js';
import { ADAPTERS } from './adapters.js';
import { CONFIGURATION } from './configuration.js';
import { DRAIN } from './drain.js';
import { FLEET } from './fleet.js';
import { HEALTH } from './health.js';
import { NODES } from './nodes.js';
import { ONE_ARMED } from './one-armed.js';
import { PEERS } from './peers.js';
import { REACHABILITY } from './reachability.js';
import { REPORTS } from './reports.js';
import { REPOSITORY } from './repository.js';
import { SHARING } from './sharing.js';
import { TRAFFIC } from './traffic.js';

export type * from './access.js';
export type * from './adapters.js';
export type * from './configuration.js';
export { confirming } from './configuration.js';
export type * from './drain.js';
export * from './fleet.js';
export * from './failover.js';
export type * from './health.js';
export * from './nodes.js';
export * from './one-armed.js';
export type { Operation } from './operation.js';
export type * from './peers.js';
export * from './reachability.js';
export * from './reports.js';
export type * from './repository.js';
export * from './roles.js';
export * from './sharing.js';
export * from './traffic.js';

export const OPERATION_GROUPS = {
  Health: HEALTH,
  Reports: REPORTS,
  Traffic: TRAFFIC,
  Drain: DRAIN,
  'One-armed': ONE_ARMED,
  Sharing: SHARING,
  Adapters: ADAPTERS,
  Peers: PEERS,
  Reachability: REACHABILITY,
  Nodes: NODES,
  Fleet: FLEET,
  Repository: REPOSITORY,
  Configuration: CONFIGURATION,
  Access: ACCESS,
};
export const OPERATIONS = {
  ...HEALTH,
  ...REPORTS,
  ...TRAFFIC,
  ...DRAIN,
  ...ONE_ARMED,
  ...SHARING,
  ...ADAPTERS,
  ...PEERS,
  ...REACHABILITY,
  ...NODES,
  ...FLEET,
  ...REPOSITORY,
  ...CONFIGURATION,
  ...ACCESS,
};

export type OperationKey = keyof typeof OPERATIONS;
/** As a caller sends it; and as the appliance has it, once it is checked. */
export type Input<Key extends OperationKey> = z.input<(typeof OPERATIONS)[Key]['request']>;
export type Request<Key extends OperationKey> = z.output<(typeof OPERATIONS)[Key]['request']>;
export type Answer<Key extends OperationKey> = z.output<(typeof OPERATIONS)[Key]['response']>;
