export * from './api/index.js';
export { type Compression, listenField, nameField, parseOrRefuse, subnetField } from './fields.js';
export * from './plain.js';
export * from './settings.js';
