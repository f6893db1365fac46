export { createIdentity } from '@wanopt/tunnel/trust';
export { Agent } from './agent.js';
export type * from './commands.js';
