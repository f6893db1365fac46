/** What does each operation. The GUI, the command line and API tokens all come through here. */
import type { Answer, OperationKey, Request } from '@wanopt/config';
import type { FastifyReply } from 'fastify';
import { type Caller, may } from '../access/access.js';
import { addToken, listTokens, revokeToken } from '../access/tokens.js';
import { addUser, changeUser, listUsers, removeUser } from '../access/users.js';
import type { Act } from '../audit/act.js';
import { fleetHandlers } from '../fleet/handlers.js';
import { nodeHandlers } from '../nodes/operations.js';
import * as adapting from '../operations/adapters.js';
import { addApplication, changeApplication, listApplications, removeApplication } from '../operations/applications.js';
import { disableBridge, enableBridge, showBridge } from '../operations/bridge.js';
import { disableOneArmed, enableOneArmed, showOneArmed } from '../operations/one-armed.js';
import { importCertificate, resetCertificate, showCertificate } from '../operations/certificate.js';
import { addClass, changeClass, listClasses, removeClass } from '../operations/classes.js';
import { exportConfiguration, importConfiguration, rollBack } from '../operations/configuration.js';
import { counters, supportBundle } from '../operations/diagnostics.js';
import { doctor } from '../operations/doctor.js';
import { setDrain, showDrain } from '../operations/drain.js';
import { commandFlow, listFlows, showFlow } from '../operations/flows.js';
import { addLink, changeLink, listLinks, removeLink } from '../operations/links.js';
import * as network from '../operations/network.js';
import { invite, join, movePeer, removePeer } from '../operations/pairing.js';
import { report, type ReportKey } from '../operations/reports.js';
import { addRule, listRules, moveRule, removeRule, replaceRule } from '../operations/rules.js';
import { getSetting, listSettings, putSetting } from '../operations/settings.js';
import { peerViews, repository, status } from '../operations/status.js';
import { listSubnets } from '../reach/overlap-reports.js';
import type { Services } from '../services.js';
import type { State } from '../state/state.js';
import type { Download } from './download.js';
import type { Events } from './events.js';
import { sessionCookie } from './gate.js';

export interface Call {
  act: Act;
  caller: Caller;
  reply: FastifyReply;
}

export type Handler<Given = unknown, Result = unknown> = (request: Given, call: Call) => Result | Promise<Result>;

type Handlers = {
  [Key in OperationKey]: Handler<Request<Key>, Key extends 'GET /events' ? void : Answer<Key> | Download>;
};

export function handlersOf(services: Services, events: Events): Handlers {
  const { access, authority, control, keys, log, rollover, scrubber } = services;
  const { state } = control;
  const changing =
    <Given, Result>(edit: (state: State, request: Given) => Result): Handler<Given, Result> =>
    (request, { act }) =>
      control.change(act, (state) => edit(state, request));
  const changingLinks =
    <Given, Result>(edit: (state: State, request: Given) => Result): Handler<Given, Result & { warning?: string }> =>
    async (request, call) => ({ ...(await changing(edit)(request, call)), warning: control.linksShortfall });
  const changingTls =
    <Given>(edit: (state: State, request: Given) => void): Handler<Given, Answer<'GET /tls'>> =>
    (request, { act }) =>
      control.change(act, (state) => edit(state, request)).then(() => adapting.showTls(services));
  const reporting =
    <Key extends ReportKey>(key: Key): Handler<Request<Key>, Answer<Key> | Download> =>
    (request) =>
      report(services, key, request);
  const signedIn = (reply: FastifyReply, caller: Caller): Answer<'GET /session'> => {
    reply.header('set-cookie', sessionCookie(reply.request.raw, caller));
    return access.view(caller);
  };

  return {
    'GET /status': () => status(services),
    'GET /events': (_, { reply }) => events.follow(reply),
    'GET /doctor': () => doctor(control),
    'GET /counters': () => counters(services),
    'GET /log': (request, { caller }) => log.latest(request, may(caller, 'audit')),
    'GET /support-bundle': (_, { caller }) => supportBundle(services, may(caller, 'audit')),

    'GET /reports/savings': reporting('GET /reports/savings'),
    'GET /reports/breakdown': reporting('GET /reports/breakdown'),
    'GET /reports/unoptimized': reporting('GET /reports/unoptimized'),
    'GET /reports/wan': reporting('GET /reports/wan'),
    'GET /reports/repository': reporting('GET /reports/repository'),
    'GET /reports/disk': reporting('GET /reports/disk'),

    'GET /flows': (request) => listFlows(control, request),
    'GET /flows/:id': ({ id }) => showFlow(control, id),
    'PUT /flows/:id': ({ id, action }, { act }) => commandFlow(control, act, id, action),
    'PUT /flows/:id/trace': ({ id, level }, { act }) => commandFlow(control, act, id, { trace: level }),
    'DELETE /flows/:id': ({ id }, { act }) => commandFlow(control, act, id, 'end'),

    'GET /bridge': () => showBridge(control),
    'PUT /bridge': (request, { act }) => enableBridge(control, act, request),
    'DELETE /bridge': (_, { act }) => disableBridge(control, act),
    'GET /drain': () => showDrain(control),
    'PUT /drain': (_, { act }) => setDrain(control, act, true),
    'DELETE /drain': (_, { act }) => setDrain(control, act, false),
    'GET /one-armed': () => showOneArmed(control),
    'PUT /one-armed': (request, { act }) => enableOneArmed(control, act, request),
    'DELETE /one-armed': (_, { act }) => disableOneArmed(control, act),

    'GET /rules': () => listRules(state),
    'POST /rules': changing(addRule),
    'PUT /rules/:position': changing(replaceRule),
    'POST /rules/:position/move': changing(moveRule),
    'DELETE /rules/:position': changing(removeRule),

    'GET /applications': () => listApplications(state),
    'POST /applications': changing(addApplication),
    'PUT /applications/:name': changing(changeApplication),
    'DELETE /applications/:name': changing(removeApplication),
    'GET /classes': () => listClasses(control),
    'POST /classes': changing(addClass),
    'PUT /classes/:name': changing(changeClass),
    'DELETE /classes/:name': changing(removeClass),
    'GET /links': () => listLinks(control),
    'POST /links': changingLinks(addLink),
    'PUT /links/:name': changingLinks(changeLink),
    'DELETE /links/:name': changingLinks(removeLink),

    'GET /subnets': () => listSubnets(control),
    'POST /subnets': changing(network.addSubnet),
    'DELETE /subnets/:cidr': changing(network.removeSubnet),
    'GET /forwards': () => state.forwards(),
    'POST /forwards': changing(network.addForward),
    'DELETE /forwards/:listen': changing(network.removeForward),
    'GET /socks': () => state.socks(),
    'POST /socks': changing(network.addSocks),
    'DELETE /socks/:listen': changing(network.removeSocks),

    'GET /adapters': () => adapting.adapters(control),
    'POST /cache/purge': (request) => adapting.purgeCache(control, request),
    'GET /tls': () => adapting.showTls(services),
    'GET /tls/authority': () => adapting.downloadAuthority(state),
    'POST /tls/authority': (request, { act }) =>
      authority.create(act, request).then(() => adapting.showNewAuthority(services)),
    'PUT /tls/authority': (request, { act }) =>
      authority.import(act, request).then(() => adapting.showNewAuthority(services)),
    'DELETE /tls/authority': (_, { act }) => authority.remove(act).then(() => adapting.showTls(services)),
    'POST /tls/trusted': async (request, { act }) => {
      await control.change(act, (state) => adapting.trust(state, request));
      return { ...(await adapting.showTls(services)), warning: adapting.trustWarning(request) };
    },
    'DELETE /tls/trusted/:fingerprint': changingTls(adapting.distrust),
    'DELETE /tls/bypassed/:host': changingTls(adapting.retryHost),

    'GET /peers': () => peerViews(control),
    'POST /invitations': (request, { act }) =>
      // Whichever node the joiner is sent to must know of it.
      control.store(act, () => invite(control, request)).finally(() => services.nodes.settle()),
    'POST /peers': (request, { act }) => join(control, act, request),
    'PUT /peers/:name': (request, { act }) => movePeer(control, act, request),
    'DELETE /peers/:name': changing(removePeer),
    ...nodeHandlers(services),
    'GET /identity': () => rollover.view(),
    'POST /identity': ({ retireAfter }, { act }) => rollover.begin(act, retireAfter),
    'DELETE /identity': (_, { act }) => rollover.retireNow(act),

    ...fleetHandlers(services),

    'GET /proposals': () => services.reach.list(),
    'POST /proposals/:id/approve': (request, { act }) => services.reach.approve(act, request),
    'POST /proposals/:id/dismiss': (request, { act }) => services.reach.dismiss(act, request),
    'POST /proposals/:id/restore': (request, { act }) => services.reach.restore(act, request),
    'GET /introductions': () => services.reach.introducer.list(),
    'POST /introductions': (request, { act }) => services.reach.introducer.introduce(act, request),
    'DELETE /introductions/:id': (request, { act }) => services.reach.introducer.withdraw(act, request),

    'GET /repository': () => repository(services),
    'POST /repository/verify': () => scrubber.verify(),
    'DELETE /repository': () => control.plane.clearRepository().then(() => repository(services)),
    'PUT /keys': (request, { act }) => keys.useKmip(act, request),
    'DELETE /keys': (_, { act }) => keys.usePeer(act),

    'GET /settings': () => listSettings(state),
    'GET /settings/:key': ({ key }) => getSetting(state, key),
    'PUT /settings/:key': changing(putSetting),
    'GET /config': (request) => exportConfiguration(control, request),
    'PUT /config': (request, { act }) => importConfiguration(control, act, request),
    'GET /config/versions': () => state.journal.versions(),
    'POST /config/rollback': (request, { act }) => rollBack(control, act, request),
    'POST /config/confirm': (_, { act }) => services.confirmations.confirm(act),
    'POST /config/revert': (_, { act }) => services.confirmations.revertNow(act),
    'GET /audit': ({ limit, ...filter }) => {
      const entries = state.journal.entries({ limit: limit + 1, ...filter });
      return { entries: entries.slice(0, limit), hasMore: entries.length > limit };
    },

    'GET /session': (_, { caller }) => access.view(caller),
    'POST /session': async (request, { act, reply }) => signedIn(reply, await access.signIn(act, request)),
    'DELETE /session': (_, { caller, reply }) => {
      access.signOut(caller);
      reply.header('set-cookie', sessionCookie(reply.request.raw, {}));
      return {};
    },
    'PUT /session/password': (request, { act, caller }) => access.changePassword(act, caller, request).then(() => ({})),
    'POST /setup-link': () => access.makeSetupLink(),
    'POST /setup': async (request, { act, reply }) => signedIn(reply, await access.setUp(act, request)),
    'GET /users': () => listUsers(state),
    'POST /users': (request, { act }) => addUser(control, act, request),
    'PUT /users/:name': (request, { act }) => changeUser(control, act, request),
    'DELETE /users/:name': (request, { act }) => control.store(act, (state) => removeUser(state, request)),
    'GET /tokens': () => listTokens(state),
    'POST /tokens': (request, { act }) => control.store(act, (state) => addToken(state, request, act.who)),
    'DELETE /tokens/:name': (request, { act }) => control.store(act, (state) => revokeToken(state, request)),
    'GET /certificate': () => showCertificate(state),
    'PUT /certificate': changing(importCertificate),
    'DELETE /certificate': (_, { act }) => resetCertificate(control, act),
  };
}
