export { type Compression, nameField, parseOrRefuse } from './fields.js';
export * from './plain.js';
export * from './requests.js';
export * from './settings.js';
