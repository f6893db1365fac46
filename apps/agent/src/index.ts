export { createIdentity } from '@wanopt/tunnel/trust';
export { examineHost } from './bridging/examination.js';
export { Agent } from './agent.js';
export type * from './commands.js';
