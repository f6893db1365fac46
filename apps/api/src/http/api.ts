import {
  API_PREFIX,
  KiB,
  MAX_CONFIGURATION_BYTES,
  MiB,
  type Operation,
  OPERATIONS,
  parseOrRefuse,
} from '@wanopt/config';
import { confirming, isConfirmable, type Permission, Refusal, staysAtHub } from '@wanopt/config';
import Fastify, { type FastifyError, type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import { type Caller, may } from '../access/access.js';
import type { Act } from '../audit/act.js';
import { admitVisit, checkVisitorsJoin, relay, serveVisits, siteOf } from '../fleet/relay.js';
import { Denial, missing } from '../refusals.js';
import type { Services } from '../services.js';
import { Download } from './download.js';
import { Events } from './events.js';
import { admit, Gate } from './gate.js';
import { serveGui } from './gui.js';
import { type Call, type Handler, handlersOf } from './handlers.js';
import { metrics } from './metrics.js';
import { describeApi } from './openapi.js';
import { METRICS_TYPE } from './prometheus.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    permission?: Permission;
    /** What the audit calls a change. */
    action?: string;
    mayBeRelayed?: boolean;
  }
  interface FastifyRequest {
    caller: Caller;
    act: Act | undefined;
    /** The site that it is for, if that is another. */
    site: string | undefined;
  }
}

const MAX_BODY_BYTES = { known: MiB, stranger: 8 * KiB, configuration: MAX_CONFIGURATION_BYTES + 4 * MiB };

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
};

/** The one API, for HTTPS and for the command line's socket. A route that declares nothing is for administrators. */
export function createApi(services: Services, guiFolder: string): FastifyInstance {
  const { access, control, log } = services;
  const app = Fastify({
    bodyLimit: MAX_BODY_BYTES.known,
    forceCloseConnections: true,
    exposeHeadRoutes: false,
    routerOptions: { maxParamLength: 4096 },
    frameworkErrors: (error, request, reply) => void refuse(services, error, request, reply),
  });
  // Any site's form can send this type.
  app.removeContentTypeParser('text/plain');
  const parseJson = app.getDefaultJsonParser('error', 'error');
  // Some clients name the type on every request, with a body or without.
  app.addContentTypeParser('application/json', { parseAs: 'string' }, (request, body: string, done) =>
    body ? void parseJson(request, body, done) : done(null, undefined),
  );
  const gate = new Gate(access);
  app.server.on('connection', (socket) => gate.trust(socket));
  serveVisits(services, app, gate);

  app.addHook('onRequest', async (request, reply) => {
    access.counters.requests++;
    reply.headers(HEADERS);
    const { who, via, from, visit } = (request.caller = gate.identify(request.raw));
    if (request.is404) throw missing(`there is no such route. ${API_PREFIX}/openapi.json lists those there are.`);
    const { permission = 'administer', action } = request.routeOptions.config;
    const site = (request.site = permission === 'open' ? undefined : siteOf(services, request));
    const act = action === undefined ? undefined : { who, via, from, action: site ? `${action} at ${site}` : action };
    // What a stranger tries is counted, not written down: it costs them nothing to try.
    if (via !== 'stranger') request.act = act;
    if (visit) admitVisit(services, request, Object.assign(visit, { act }));
    // Another site checks the role itself.
    admit(request.caller, site ? 'self' : permission, request.raw);
    if (site && !request.routeOptions.config.mayBeRelayed)
      throw new Refusal('this is about the appliance that is asked, and no other site. Leave the site out.');
    request.act = act;
  });
  app.addHook('onResponse', async ({ method, routeOptions, caller }, { statusCode: status, elapsedTime }) => {
    const level = control.settings['trace.api'];
    // Reading the log is left out, or a page that follows it would fill it.
    if (
      level === 'off' ||
      (level === 'events' && method === 'GET' && status < 400) ||
      routeOptions.url?.endsWith('/log')
    )
      return;
    const { who, from } = caller ?? {};
    if (caller?.role)
      log.trace('api', 'request', { method, route: routeOptions.url, status, who, from, ms: Math.round(elapsedTime) });
  });
  app.setErrorHandler((error: FastifyError, request, reply) => refuse(services, error, request, reply));

  const events = new Events(services, gate);
  app.addHook('preClose', (done) => (events.close(), done()));
  for (const [key, handler] of Object.entries(handlersOf(services, events))) {
    addOperation(app, services, key as keyof typeof OPERATIONS, handler as Handler);
  }
  const open = { config: { permission: 'open' }, exposeHeadRoute: true } as const;
  let description: object | undefined;
  app.get(`${API_PREFIX}/openapi.json`, open, () => (description ??= describeApi(services.version)));
  app.get('/healthz', open, () => ({ status: 'ok' }));
  app.get('/metrics', { config: { permission: 'view' } }, async (_, reply) =>
    reply.type(METRICS_TYPE).send(await metrics(services)),
  );
  app.get('/*', open, serveGui(guiFolder));
  return app;
}

function addOperation(app: FastifyInstance, services: Services, key: keyof typeof OPERATIONS, handler: Handler): void {
  const { permission, summary }: Operation = OPERATIONS[key];
  const [method, path] = key.split(' ') as [string, string];
  app.route({
    method,
    url: API_PREFIX + path,
    config: { permission, action: method === 'GET' ? undefined : summary, mayBeRelayed: !staysAtHub(key) },
    bodyLimit: MAX_BODY_BYTES[permission === 'open' ? 'stranger' : key === 'PUT /config' ? 'configuration' : 'known'],
    handler: async (request, reply) => {
      const { body = {}, query, params, caller, site } = request;
      if (typeof body !== 'object' || !body || Array.isArray(body))
        throw new Refusal('the body is not a JSON object. Send one.');
      const asked = Object.entries(query as object).filter(([name]) => name !== 'site');
      const given: Record<string, unknown> = { ...Object.fromEntries(asked), ...body, ...(params as object) };
      if (given.dryRun === true) request.act = undefined;
      const { who, via, from } = caller;
      const act: Act = request.act ?? { who, via, from, action: summary };
      const answer = await (site
        ? relay(services, site, key, request)
        : perform(services, key, handler, given, { act, caller, reply }));
      if (request.act && !act.audited) services.control.audit(act);
      if (!(answer instanceof Download)) return withWarning(answer, act.warning);
      return reply
        .type(answer.type)
        .header('content-disposition', `attachment; filename="${answer.name}"`)
        .send(answer.body);
    },
  });
}

/** Does an operation at this appliance. A change that came through the hub, or with `confirmWithin`, is left pending. */
async function perform(
  services: Services,
  key: keyof typeof OPERATIONS,
  handler: Handler,
  { confirmWithin, ...given }: Record<string, unknown>,
  call: Call,
): Promise<unknown> {
  const { act, caller } = call;
  const { confirmations } = services;
  const { request: schema }: Operation = OPERATIONS[key];
  const request = parseOrRefuse(schema, given);
  if (confirmWithin !== undefined) {
    if (!isConfirmable(key)) throw new Refusal('confirmWithin: this is no change that can be reverted. Leave it out.');
    if (!may(caller, 'administer')) throw new Denial(403, 'confirmWithin needs the role admin, as confirming does.');
    act.confirmWithinMs = parseOrRefuse(confirming, { confirmWithin }).confirmWithin;
  }
  if (caller.visit && !key.startsWith('GET ')) {
    if (key === 'POST /peers') checkVisitorsJoin(services, given.token);
    act.fromHub = 'request';
    await confirmations.awaitProof();
  }
  const answer = await handler(request, call);
  if (!act.isPending) return answer;
  if (act.fromHub) await confirmations.awaitProof();
  return withWarning(answer, confirmations.warning(act));
}

function withWarning(answer: unknown, warning: string | undefined): unknown {
  if (!warning || Array.isArray(answer)) return answer;
  const { warning: earlier } = answer as { warning?: string };
  return { ...(answer as object), warning: earlier ? `${earlier} Also, ${warning}` : warning };
}

async function refuse(
  services: Services,
  error: FastifyError,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<void> {
  const status = error instanceof Denial ? error.status : error instanceof Refusal ? 400 : (error.statusCode ?? 500);
  let { message } = error;
  if (status === 500) {
    services.log.write('error', 'a request failed', { cause: error.stack });
    message = request.caller?.role
      ? `${message}. Nothing has changed; see the appliance's log.`
      : 'the request failed.';
  }
  if (status === 413) message = `the request is over ${request.routeOptions.bodyLimit} bytes. Send less.`;
  if (status === 415) message = 'the body is not JSON. Send it with `Content-Type: application/json`.';
  if (status === 401) reply.header('www-authenticate', 'Bearer');
  if (error instanceof Denial && error.retryAfterSeconds) reply.header('retry-after', error.retryAfterSeconds);
  if (status === 401 || status === 403) services.access.counters.refusedCallers++;
  // Through the tunnel every refusal is noted, since one end may not learn what came of it at the other.
  const isRelayed = request.site ?? request.caller?.visit;
  const isWorthNoting = status === 401 || ((status === 403 || isRelayed) && request.caller.role);
  if (request.act && isWorthNoting) services.control.audit(request.act, message);
  await reply.code(status).send({ error: message });
}
