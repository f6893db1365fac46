/** Letting carried connections end before a restart, while new ones pass. */
import { z } from 'zod';
import { operation } from './operation.js';

const drain = z.object({
  isDraining: z.boolean().describe('New connections pass. It lasts until it is ended, or until a restart'),
  flows: z.number().describe('The TCP connections that are being carried, and that a restart would reset'),
});

export type DrainView = z.infer<typeof drain>;

export const DRAIN = {
  'GET /drain': operation('view', 'Show the drain', drain),
  'PUT /drain': operation('operate', 'Begin a drain', drain),
  'DELETE /drain': operation('operate', 'End the drain', drain),
};
