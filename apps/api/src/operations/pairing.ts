import { randomBytes } from 'node:crypto';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { DataPlaneOptions, Invitation, JoinAnswer } from '@wanopt/agent';
import { formatHostPort, formatSubnet, nameField, parseHostPort, parseSubnet, quoted } from '@wanopt/config';
import { type Answer, type InvitationView, type PeerView, readSettings, Refusal, type Request } from '@wanopt/config';
import { hashOfSecret } from '../access/passwords.js';
import { type Act, peerAct } from '../audit/act.js';
import type { Control } from '../control.js';
import { takeAnnounced } from '../reach/guard.js';
import { checkRevision, missing } from '../refusals.js';
import type { State } from '../state/state.js';
import { peerViews } from './status.js';

export const KEY_BYTES = 32;
// An invitation is remembered this long after it has expired, so that a late joiner is told why.
const REMEMBER_EXPIRED_MS = 30 * 86_400_000;
const LANE_WAIT = { patienceMs: 5000, pollMs: 20 };

export function invite({ state, site, plane }: Control, request: Request<'POST /invitations'>): InvitationView {
  const address = parseHostPort(request.address ?? ownAddress(state));
  if (isWildcard(address.host)) {
    throw new Refusal(`a peer cannot dial ${address.host}. Give the address at which it reaches this appliance.`);
  }
  const expiresAtMs = Math.ceil((Date.now() + request.expiresIn) / 1000) * 1000;
  const { token, secret } = plane.makeToken({ address, expiresAtMs, name: site.name });
  state.deleteInvitationsExpiredBefore(Date.now() - REMEMBER_EXPIRED_MS);
  state.putInvitation(hashOfSecret(secret), expiresAtMs);
  return { token, address: formatHostPort(address), expiresAt: new Date(expiresAtMs).toISOString() };
}

export const isWildcard = (host: string): boolean => host === '0.0.0.0' || host === '::';

export function ownAddress(state: State): string {
  const { host, port } = parseHostPort(readSettings(state.settings())['tunnel.listen']);
  if (!isWildcard(host)) return formatHostPort({ host, port });
  const own = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, family }) => !internal && family === 'IPv4');
  if (own.length === 1) return formatHostPort({ host: own[0]!.address, port });
  throw new Refusal(`cannot tell at which address others reach this host. Give it: --address HOST:${port}.`);
}

/** The inviter's side. */
export async function admit(
  control: Control,
  joiner: Parameters<DataPlaneOptions['onJoiner']>[0],
): Promise<JoinAnswer> {
  const { fingerprint } = joiner;
  const secretHash = hashOfSecret(joiner.secret);
  const name = nameField.safeParse(joiner.name).data;
  const objection = (): JoinAnswer | undefined => {
    const invitation = control.state.invitations().find((known) => known.secretHash.equals(secretHash));
    if (!invitation) return 'unknown';
    if (invitation.used) return 'used';
    if (invitation.expiresAtMs < Date.now()) return 'expired';
    if (!name) return 'badName';
    return isNameTaken(control, name, fingerprint) ? 'nameTaken' : undefined;
  };
  // Asked first on its own, so that a stranger cannot have the policy applied over and over.
  return (
    (await control.inTurn(objection)) ??
    control.change(peerAct(name!, joiner.from, 'Join by invitation'), (state) => {
      const late = objection();
      if (late) return late;
      const pairId = randomBytes(8).toString('hex');
      state.useInvitation(secretHash);
      state.putPeer({ pairId, name: name!, fingerprint, address: null, heldKey: randomBytes(KEY_BYTES) });
      return { pairId };
    })
  );
}

/** The joiner's side. Resolves once the tunnel is up, or has had time to be. */
export async function join(control: Control, act: Act, { token }: Request<'POST /peers'>): Promise<PeerView> {
  const invitation = checkedInvitation(control, token);
  const { name, fingerprint } = invitation;
  const address = formatHostPort(invitation.address);
  const answer = await control.plane.join(invitation, control.site.name).catch((error: Error) => {
    throw new Refusal(
      `cannot join: ${name} does not answer at ${address} (${error.message}). Check that it runs and can be reached.`,
    );
  });
  if (typeof answer === 'string') throw new Refusal(`cannot join: ${explain(answer, invitation, control.site.name)}`);
  await control.change(act, (state) =>
    state.putPeer({ pairId: answer.pairId, name, fingerprint, address, heldKey: randomBytes(KEY_BYTES) }),
  );
  const peer = await viewOnceUp(control, name);
  if (!peer) throw new Refusal(`${name} was removed while it was being joined. Join it again with a new token.`);
  return peer;
}

/** Resolves once the peer is up, or has had time to be; with undefined if it has been removed. */
async function viewOnceUp(control: Control, name: string): Promise<PeerView | undefined> {
  for (let waitedMs = 0; ; waitedMs += LANE_WAIT.pollMs) {
    const peer = (await peerViews(control)).find((view) => view.name === name);
    if (peer?.state !== 'down' || waitedMs >= LANE_WAIT.patienceMs) return peer;
    await sleep(LANE_WAIT.pollMs);
  }
}

function checkedInvitation(control: Control, token: string): Invitation {
  const invitation = control.plane.readToken(token);
  if (invitation === 'foreign') {
    throw new Refusal('cannot join: this is not a token. Run `wanopt invite` on the other appliance for one.');
  }
  if (invitation === 'damaged' || !nameField.safeParse(invitation.name).success) {
    throw new Refusal('cannot join: this token is cut short or mistyped. Copy all of it again.');
  }
  parseHostPort(formatHostPort(invitation.address));
  const { name, fingerprint } = invitation;
  if (fingerprint === control.fingerprint) {
    throw new Refusal('cannot join: this appliance made this token itself. Run `wanopt join` on the other one.');
  }
  if (isNameTaken(control, name, fingerprint)) {
    throw new Refusal(`cannot join: another peer is named ${name}. Run \`wanopt peer remove ${name}\` first.`);
  }
  return invitation;
}

export function isNameTaken({ state }: Control, name: string, fingerprint: string): boolean {
  return state.peers().some((peer) => peer.name === name && !peer.fingerprints.includes(fingerprint));
}

function explain(refusal: Exclude<JoinAnswer, object> | 'wrongIdentity', invitation: Invitation, own: string): string {
  const { name, address, expiresAtMs } = invitation;
  const again = `Run \`wanopt invite\` on ${name} for a new one.`;
  switch (refusal) {
    case 'unknown':
      return `${name} does not know this invitation. ${again}`;
    case 'used':
      return `this invitation has been used. ${again}`;
    case 'expired':
      return `this invitation expired at ${new Date(expiresAtMs).toISOString().replace('.000', '')}. ${again}`;
    case 'nameTaken':
      return `${name} already has a peer named ${own}. Run \`wanopt peer remove ${own}\` there, or init with another name.`;
    case 'badName':
    case 'version':
    case 'pending':
    case 'declined':
      return `${name} runs a release that cannot pair with this one. Upgrade the older of the two.`;
    case 'wrongIdentity':
      return `what answers at ${formatHostPort(address)} is not the ${name} that made this token. ${again}`;
  }
}

const noSuchPeer = (name: string): Refusal =>
  missing(`there is no peer named ${quoted(name)}. \`wanopt peer list\` shows those there are.`);

export function removePeer(state: State, { name }: Request<'DELETE /peers/:name'>): { name: string } {
  if (state.deletePeer(name.normalize())) return { name };
  throw noSuchPeer(name);
}

/** Unless it is forced, the move is refused if the peer does not answer at the new address. */
export async function movePeer(
  control: Control,
  act: Act,
  { revision, force, ...request }: Request<'PUT /peers/:name'>,
): Promise<Answer<'PUT /peers/:name'>> {
  const movable = (state: State): { pairId: string; name: string } => {
    const peer = state.peers().find(({ name }) => name === request.name.normalize());
    if (!peer) throw noSuchPeer(request.name);
    if (!peer.address)
      throw new Refusal(`${peer.name} dials this appliance, from any address. Nothing need be changed here.`);
    checkRevision(`the peer ${peer.name}`, [peer.pairId, peer.address], revision);
    return peer;
  };
  const { pairId, name } = await control.inTurn(() => movable(control.state));
  const probe = force ? undefined : await control.plane.probePeer(pairId, request.address);
  if (probe && !probe.isReached) {
    throw new Refusal(
      `${name} cannot be reached at ${request.address}: ${probe.cause}. ` +
        'Check the address, or move it with --force if it is not there yet.',
    );
  }
  const wasUp = (await peerViews(control)).some((peer) => peer.name === name && peer.state === 'up');
  await control.change(act, (state) => state.putPeerAddress(movable(state).pairId, request.address));
  if (probe && wasUp) await viewOnceUp(control, name);
  return request;
}

/** Keeps what a peer says that it serves, so that routes are known before it next connects. */
export async function learnSubnets(control: Control, act: Act, pairId: string, announced: string[]): Promise<void> {
  const subnets = announced.flatMap((text) => {
    try {
      return formatSubnet(parseSubnet(text));
    } catch {
      return [];
    }
  });
  await control.learn(act, (state) => {
    const peer = state.peers().find((known) => known.pairId === pairId);
    return peer !== undefined && takeAnnounced(state, peer, [...new Set(subnets)]);
  });
}
