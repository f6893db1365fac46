import type { AdaptersView } from '@wanopt/config';
import { type Reading, useAnswer } from '../../api/answers';

const EVERY_MS = 2000;

export const useFigures = (): Reading<AdaptersView> => useAnswer('GET /adapters', undefined, EVERY_MS);
