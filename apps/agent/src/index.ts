export { examineHost } from './bridging/examination.js';
export { Agent } from './agent.js';
export { createIdentity } from './identity.js';
export type * from './commands.js';
