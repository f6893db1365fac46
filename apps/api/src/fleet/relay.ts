/** A request for another site: sent on by the hub, and made of its own API by the site. */
import { isRemote, KiB, onlyAt, type Operation, type OperationKey, OPERATIONS } from '@wanopt/config';
import { API_PREFIX, quoted, Refusal } from '@wanopt/config';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { Caller } from '../access/access.js';
import type { Act } from '../audit/act.js';
import { Download } from '../http/download.js';
import type { Gate } from '../http/gate.js';
import { Denial, missing } from '../refusals.js';
import type { Services } from '../services.js';
import { Unanswered } from '../services/peer-calls.js';
import { REQUEST, visitorOf } from './topics.js';
import { audible, cutsOff } from './visit-limits.js';

/** Less than a client's, and enough for a site to join a peer or a KMIP server. */
const PATIENCE_MS = 45_000;
/** A site cannot end a session at the hub with a 401. */
const PASSED_STATUSES = [400, 403, 404, 409, 429] as const;
/** The command line saves a file under the name that it comes with, and `.bash_profile` would be run. */
const FILE_NAME = /^wanopt-.+\.(crt|csv|gz)$/;

/** A caller who came through the tunnel. */
export interface Visit {
  pairId: string;
  /** What the request did, once it is made. */
  act?: Act;
}

/** The site that a request is for, unless that is this one. A peer may have the same name, and is then the one meant. */
export function siteOf({ control }: Services, { query }: FastifyRequest): string | undefined {
  const { site } = query as { site?: unknown };
  if (site === undefined) return undefined;
  if (typeof site !== 'string' || !site) throw new Refusal('site: name one site, or leave it out.');
  const name = site.normalize();
  return name === control.site.name && !control.state.peers().some((peer) => peer.name === name) ? undefined : name;
}

/** At the site. Throws unless a request from the tunnel may be made, as far as that does not depend on its role. */
export function admitVisit(services: Services, request: FastifyRequest, { pairId }: Visit): void {
  const { state, site } = services.control;
  const hub = state.fleet.hub();
  if (hub?.pairId !== pairId) {
    const peer = state.peerName(pairId);
    throw new Denial(
      403,
      `${site.name} has not agreed to be managed by ${peer}. Run \`wanopt hub agree ${peer}\` there.`,
    );
  }
  const key = `${request.method} ${request.routeOptions.url?.slice(API_PREFIX.length)}`;
  const isHubRemoval =
    key === 'DELETE /peers/:name' && (request.params as { name: string }).name.normalize() === hub.name;
  if (!Object.hasOwn(OPERATIONS, key) || !isRemote(key) || isHubRemoval || siteOf(services, request) !== undefined)
    throw new Denial(403, onlyAt(site.name));
}

/** At the site. A hub drops the present pair as soon as the site joins it again, so that is refused beforehand. */
export function checkVisitorsJoin({ control: { plane, site, state } }: Services, token: unknown): void {
  const invitation = plane.readToken(String(token));
  if (typeof invitation === 'object' && invitation.name === state.fleet.hub()?.name) throw cutsOff(site.name);
}

export function serveVisits({ calls }: Services, api: FastifyInstance, gate: Gate): void {
  calls.serve(REQUEST, async ({ caller: { role, ...author }, method, url, body }, { pairId, name }) => {
    const visit: Visit = { pairId };
    const content = body === undefined ? {} : { 'content-type': 'application/json' };
    const response = await gate.vouchFor({ ...visitorOf(name, author), role, visit }, (headers) =>
      api.inject({ method, url, body, headers: { ...headers, ...content } }),
    );
    const fileName = /"(.+)"/.exec(response.headers['content-disposition'] ?? '')?.[1];
    return {
      status: response.statusCode,
      body: fileName ? response.rawPayload.toString('base64') : response.body,
      fileName,
      changes: audible(visit.act?.audited ?? []),
    };
  });
}

const unreadable = (site: string): Denial =>
  new Denial(502, `the answer of ${site} cannot be read. Upgrade the older of the two ends.`);

/** What a site says may end up in a terminal. */
function readAnswer(site: string, text: string): object {
  const tamed = (key: string, value: unknown) => {
    if (/\p{Cc}/u.test(key)) throw unreadable(site);
    return typeof value === 'string' ? value.replace(/[^\P{Cc}\n\t]/gu, '') : value;
  };
  try {
    const answer: unknown = JSON.parse(text, tamed);
    if (typeof answer === 'object' && answer) return answer;
  } catch {
    // It is refused as anything else is that is no answer.
  }
  throw unreadable(site);
}

/** At the hub. The site checks the caller's role, so that its audit has a refusal too. */
export async function relay(
  { calls, control }: Services,
  site: string,
  key: OperationKey,
  request: FastifyRequest,
): Promise<object> {
  const pairId = control.state.peers().find(({ name }) => name === site)?.pairId;
  if (!pairId) throw missing(`there is no site named ${quoted(site)}. \`wanopt site list\` shows those there are.`);
  const { who, via, from, role }: Caller = request.caller;
  const [path, query] = request.url.split(/\?(.*)/s);
  const rest = new URLSearchParams(query);
  rest.delete('site');
  const question = {
    caller: { who, via, from, role: role! },
    method: request.method as 'GET',
    url: `${path}?${rest.toString()}`,
    body: request.body === undefined ? undefined : JSON.stringify(request.body),
  };
  const { status, body, fileName, changes } = await calls.ask(pairId, REQUEST, question, PATIENCE_MS).catch((error) => {
    throw error instanceof Unanswered ? new Denial(502, error.message) : error;
  });
  const { produces }: Operation = OPERATIONS[key];
  // The type is never the site's to choose, or it could have a page of its own served by the hub.
  if (status === 200 && fileName && produces) {
    if (!FILE_NAME.test(fileName)) throw unreadable(site);
    return new Download(produces, fileName, Buffer.from(body, 'base64'));
  }
  const answer = readAnswer(site, body);
  if (status !== 200) {
    const message = String((answer as { error?: unknown }).error).slice(0, 4 * KiB);
    throw new Denial(PASSED_STATUSES.find((known) => known === status) ?? 502, message);
  }
  if (request.act) request.act.changes = audible(changes);
  return answer;
}
