import { parseOrRefuse, Refusal, type Request, REQUESTS } from '@wanopt/config';
import Fastify, { type FastifyInstance, type HTTPMethods } from 'fastify';
import type { Log } from './log.js';
import type { Services } from './services.js';
import { disableBridge, enableBridge } from './operations/bridge.js';
import { doctor } from './operations/doctor.js';
import { commandFlow, listFlows, showFlow } from './operations/flows.js';
import * as network from './operations/network.js';
import { invite, join, movePeer, removePeer } from './operations/pairing.js';
import { addRule, listRules, moveRule, removeRule } from './operations/rules.js';
import { peerViews, repository, status } from './operations/reports.js';
import { getSetting, listSettings, putSetting } from './operations/settings.js';
import type { State } from './state/state.js';

const MAX_BODY_BYTES = 1024 * 1024;

/** The API that the command line uses. Whoever may open its socket may do anything. */
export function createApi(services: Services, log: Log): FastifyInstance {
  const { control, keys, scrubber, rollover } = services;
  const app = Fastify({ bodyLimit: MAX_BODY_BYTES, forceCloseConnections: true });
  app.setErrorHandler((error: Error & { statusCode?: number }, _request, reply) => {
    const statusCode = error instanceof Refusal ? 400 : (error.statusCode ?? 500);
    if (statusCode === 500) log.write('error', 'a request failed', { cause: error.stack });
    const remedy = statusCode === 500 ? ". Nothing has changed; see the appliance's log." : '';
    return reply.code(statusCode).send({ error: error.message + remedy });
  });

  const read = (path: string, answer: () => unknown): void => void app.get(`/api/v1${path}`, () => answer());
  const route = <Name extends keyof typeof REQUESTS>(
    [method, path]: [HTTPMethods, string],
    name: Name,
    answer: (request: Request<Name>) => unknown,
  ): void => {
    app.route({
      method,
      url: `/api/v1${path}`,
      handler: ({ body, query, params }) => {
        const input = { ...((body ?? query) as object), ...(params as object) };
        return answer(parseOrRefuse<unknown>(REQUESTS[name], input) as Request<Name>);
      },
    });
  };
  const changing =
    <T>(edit: (state: State, request: T) => unknown) =>
    (request: T): Promise<unknown> =>
      control.change((state) => edit(state, request));
  const { state } = control;

  read('/status', () => status(services));
  read('/doctor', () => doctor(control));

  route(['GET', '/flows'], 'flows', (request) => listFlows(control, request));
  route(['GET', '/flows/:id'], 'flow', ({ id }) => showFlow(control, id));
  route(['PUT', '/flows/:id'], 'flowChange', ({ id, action }) => commandFlow(control, id, action));
  route(['DELETE', '/flows/:id'], 'flow', ({ id }) => commandFlow(control, id, 'end'));

  route(['PUT', '/bridge'], 'bridge', (ports) => enableBridge(control, ports));
  app.delete('/api/v1/bridge', () => disableBridge(control));

  read('/rules', () => listRules(state));
  route(['POST', '/rules'], 'rule', changing(addRule));
  route(['PUT', '/rules'], 'ruleMove', changing(moveRule));
  route(['DELETE', '/rules'], 'rulePosition', changing(removeRule));

  read('/settings', () => listSettings(state));
  route(['GET', '/settings/:key'], 'setting', ({ key }) => getSetting(state, key));
  route(['PUT', '/settings/:key'], 'set', ({ key, value }) => control.change(() => putSetting(state, key, value)));

  read('/peers', () => peerViews(control));
  route(['POST', '/invitations'], 'invite', (request) => control.inTurn(() => invite(control, request)));
  route(['POST', '/peers'], 'join', (request) => join(control, request));
  route(['DELETE', '/peers'], 'peer', ({ name }) => control.change(() => removePeer(state, name)));

  route(['PUT', '/peers'], 'peerAddress', changing(movePeer));

  read('/identity', () => rollover.view());
  route(['POST', '/identity'], 'roll', ({ retireAfter }) => rollover.begin(retireAfter));
  app.delete('/api/v1/identity', () => rollover.retireNow());

  read('/repository', () => repository(services));
  app.post('/api/v1/repository/verify', () => scrubber.verify());
  app.delete('/api/v1/repository', () => control.plane.clearRepository().then(() => repository(services)));
  route(['PUT', '/keys'], 'kmip', (request) => keys.useKmip(request));
  app.delete('/api/v1/keys', () => keys.usePeer());

  read('/subnets', () => network.listSubnets(control));
  route(['POST', '/subnets'], 'subnet', changing(network.addSubnet));
  route(['DELETE', '/subnets'], 'subnet', changing(network.removeSubnet));

  read('/forwards', () => state.forwards());
  route(['POST', '/forwards'], 'forward', changing(network.addForward));
  route(['DELETE', '/forwards'], 'listener', changing(network.removeForward));

  read('/socks', () => state.socks());
  route(['POST', '/socks'], 'listener', changing(network.addSocks));
  route(['DELETE', '/socks'], 'listener', changing(network.removeSocks));
  return app;
}
