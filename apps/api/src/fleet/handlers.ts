import type { Answer, OPERATION_GROUPS, Request } from '@wanopt/config';
import type { Handler } from '../http/handlers.js';
import type { Services } from '../services.js';

type FleetHandlers = { [Key in keyof (typeof OPERATION_GROUPS)['Fleet']]: Handler<Request<Key>, Answer<Key>> };

export const fleetHandlers = ({ follower, hub }: Services): FleetHandlers => ({
  'GET /sites': () => hub.view(),
  'GET /hub': () => follower.view(),
  'PUT /hub': (request, { act }) => follower.agree(act, request),
  'DELETE /hub': (_, { act }) => follower.withdraw(act),
  'POST /overrides/drop': (request, { act }) => follower.drop(act, request),
});
