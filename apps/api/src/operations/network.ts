/** Subnets, forwards and SOCKS listeners. */
import { parseHostPort, parseIp, parseSubnet, Refusal, type Request, subnetHolds } from '@wanopt/config';
import type { Control } from '../control.js';
import type { State } from '../state/state.js';
import type { ForwardView, SocksView, SubnetView, Warned } from '../views.js';

const MAX_SUBNETS = 4096;

export function listSubnets({ state, site }: Control): SubnetView[] {
  return [
    ...state.subnets().map((cidr) => ({ cidr, servedBy: site.name, local: true })),
    ...state.peers().flatMap(({ name, subnets }) => subnets.map((cidr) => ({ cidr, servedBy: name, local: false }))),
  ];
}

export function addSubnet(state: State, request: Request<'subnet'>): Request<'subnet'> {
  state.putSubnet(request.cidr);
  if (state.subnets().length <= MAX_SUBNETS) return request;
  throw new Refusal(`a site serves at most ${MAX_SUBNETS} subnets. Put a wider one in place of several.`);
}

export function removeSubnet(state: State, request: Request<'subnet'>): Request<'subnet'> {
  if (state.deleteSubnet(request.cidr)) return request;
  throw new Refusal(`this site does not serve ${request.cidr}. \`wanopt subnet list\` shows what it does.`);
}

export function addForward(state: State, forward: Request<'forward'>): ForwardView & Warned {
  const { listen, target } = forward;
  const existing = state.forwards().find((other) => other.listen === listen);
  if (!existing) state.putForward(forward);
  else if (existing.target !== target) {
    throw new Refusal(
      `${listen} already forwards to ${existing.target}. Run \`wanopt forward remove ${listen}\` first.`,
    );
  }
  const { host } = parseHostPort(target);
  const ip = parseIp(host);
  const served = state.peers().flatMap(({ subnets }) => subnets);
  if (ip === undefined || served.some((cidr) => subnetHolds(parseSubnet(cidr), ip))) return forward;
  return {
    ...forward,
    warning: `no peer serves ${host} yet, so connections are refused. Run \`wanopt subnet add\` at its site.`,
  };
}

export function removeForward(state: State, request: Request<'listener'>): Request<'listener'> {
  if (state.deleteForward(request.listen)) return request;
  throw new Refusal(`no forward listens on ${request.listen}. \`wanopt forward list\` shows those that do.`);
}

export function addSocks(state: State, { listen }: Request<'listener'>): SocksView & Warned {
  if (!state.socks().some((other) => other.listen === listen)) state.putSocks(listen);
  if (/^(127\.|\[::1\])/.test(listen)) return { listen };
  return { listen, warning: `SOCKS asks for no password: whoever reaches ${listen} reaches the peers' subnets.` };
}

export function removeSocks(state: State, request: Request<'listener'>): Request<'listener'> {
  if (state.deleteSocks(request.listen)) return request;
  throw new Refusal(`SOCKS does not listen on ${request.listen}. \`wanopt socks list\` shows where it does.`);
}
