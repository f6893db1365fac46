/** The part of this package that needs neither zod nor Node, so that a browser can run it. */
export * from './api/confirmable.js';
export * from './api/remote.js';
export * from './api/roles.js';
export * from './applications.js';
export * from './calls.js';
export * from './refusal.js';
export * from './sharing.js';
export * from './text.js';
export * from './units.js';
