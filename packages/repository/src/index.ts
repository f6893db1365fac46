export type { PairRepository, RepositoryFigures } from './pair-repository.js';
export { Quota } from './quota.js';
export type { ScrubCounts } from './scrub.js';
export { Repository } from './repository.js';
