import type { Namer } from '@wanopt/classify';
import type { Action } from '@wanopt/config';
import type { HostPort, Judge, Names } from '@wanopt/config/plain';
import type { ContextTable, FlowKey, SafeRef } from '@wanopt/context-table';
import type { Traffic } from '@wanopt/tunnel';
import type { Cost } from '@wanopt/tunnel/datagrams';
import type { Account } from '../carrying/ledger.js';
import type { Policy } from '../commands.js';
import { namingCodes, newContext, stateCode, treatmentCode, unpacked } from '../contexts.js';
import type { Naming } from '../naming.js';
import type { Tally } from '../tally.js';
import type { PeerChannels } from './peer-channels.js';
import { moreCautious } from './verdicts.js';
import type { Way } from './way.js';

/** A flow that passes is left to the kernel after this many datagrams, even if it may yet turn out to be a call. */
const MAX_NAMING_DATAGRAMS = 4096;

export interface FlowSurroundings {
  table: ContextTable;
  tally: Tally;
  naming: Naming;
  policy: Policy;
  consent: Judge;
}

interface Judgement {
  names: Names;
  policy: Policy;
  /** What this site's rules ask for, and the most that they allow. */
  wish: Action;
  consent: Action;
  classIndex: number;
  /** The fields by which a link is chosen. */
  hashed: string;
}

/** The datagrams between two addresses and ports: what they are called, what is done with them, and their context. */
export class DatagramFlow {
  readonly peer: PeerChannels;
  readonly isClientHere: boolean;
  readonly client: HostPort;
  readonly server: HostPort;
  /** The most that the peer allows; undefined until it has sent any of this flow, or objected. */
  peerAction: Action | undefined;
  /** Whether the last datagram from the peer was carried by a rule there. */
  hasPeerRule = false;
  /** Of the last datagram that was carried from the LAN, in case the peer returns it. */
  ethernetHeader: Buffer | undefined;
  way: Way | undefined;
  seenAtMs = performance.now();
  warnedAtMs = -Infinity;
  readonly #around: FlowSurroundings;
  readonly #key: FlowKey;
  readonly #namer: Namer;
  readonly #account: Account & { traffic: Traffic };
  #fed = 0;
  #isContested = false;
  #judgement: Judgement | undefined;
  #listed: { ref: SafeRef; judgement: Judgement; action: Action } | undefined;

  /** `key` runs from client to server. */
  constructor(around: FlowSurroundings, peer: PeerChannels, key: FlowKey, isClientHere: boolean) {
    this.#around = around;
    this.#key = key;
    this.peer = peer;
    this.isClientHere = isClientHere;
    [this.client, this.server] = [unpacked(key.source), unpacked(key.destination)];
    this.#namer = around.naming.begin('udp', this.client, this.server);
    const crossed = { bytes: 0, dedupBytes: 0, compressionBytes: 0 };
    const traffic = { lanIn: 0, lanOut: 0, wanIn: 0, wanOut: 0, sent: { ...crossed }, received: { ...crossed } };
    const { host } = isClientHere ? this.client : this.server;
    this.#account = { host, serverPort: this.server.port, isClientHere, cacheBytes: 0, traffic };
  }

  get hasBeenCarried(): boolean {
    return this.#account.isOpen === true;
  }

  /** Whether more of its datagrams should come up, because they may change its name. */
  get isNaming(): boolean {
    return this.#namer.state === 'naming' && this.#fed < MAX_NAMING_DATAGRAMS;
  }

  /** Whether a rule at either site carries it. That both have carried it so far is no reason to go on. */
  get isWanted(): boolean {
    return this.hasPeerRule || this.judgement.wish !== 'pass';
  }

  /** The more cautious of the two sites holds. */
  get action(): Action {
    const { wish, consent } = this.judgement;
    return this.isWanted ? moreCautious(consent, this.peerAction ?? wish) : 'pass';
  }

  get judgement(): Judgement {
    const { names } = this.#namer;
    const { policy, naming, consent } = this.#around;
    if (this.#judgement?.names === names && this.#judgement.policy === policy) return this.#judgement;
    const { client, server } = this;
    const verdict = naming.judge('udp', client, server, names);
    const reverse = this.#isContested ? consent('udp', server, client, names).action : 'optimize';
    const fields = { client: client.host, 'client-port': client.port, server: server.host, 'server-port': server.port };
    return (this.#judgement = {
      ...{ names, policy, wish: verdict.action },
      consent: moreCautious(consent('udp', client, server, names).action, reverse),
      classIndex: Math.max(
        0,
        policy.classes.findIndex(({ name }) => name === verdict.class),
      ),
      hashed: policy.settings['links.hash'].map((field) => fields[field]).join(' '),
    });
  }

  /** Both ends sent first, so a rule against either as the server holds. */
  contest(): void {
    if (!this.#isContested) this.#judgement = undefined;
    this.#isContested = true;
  }

  saw(payload: Buffer, isFromLan: boolean): void {
    this.seenAtMs = performance.now();
    if (this.#namer.state === 'done') return;
    this.#namer.feed(isFromLan === this.isClientHere ? 'client' : 'server', payload);
    this.#fed++;
  }

  count(isFromLan: boolean, bytes: number, { wanBytes, dedupBytes, compressionBytes }: Cost): void {
    const account = this.#account;
    const { traffic } = account;
    const crossed = isFromLan ? traffic.sent : traffic.received;
    crossed.bytes += bytes;
    crossed.dedupBytes += dedupBytes;
    crossed.compressionBytes += compressionBytes;
    traffic[isFromLan ? 'lanIn' : 'lanOut'] += bytes;
    traffic[isFromLan ? 'wanOut' : 'wanIn'] += wanBytes;
    if (!account.isOpen) this.#around.tally.add('flowsCarried');
    account.isOpen = true;
    account.application = this.#namer.names[0];
    this.peer.ledger.touch(account);
    this.peer.countLan(bytes);
    this.#list();
  }

  /** Its datagrams pass from now on, and the bridge lists it as such. */
  unlist(): void {
    if (this.#listed) this.#around.table.remove(this.#listed.ref);
    this.#listed = undefined;
  }

  #list(): void {
    const { table, policy } = this.#around;
    const { judgement, action } = this;
    if (action === 'pass') return;
    const codes = (): ReturnType<typeof namingCodes> =>
      namingCodes(judgement.names, policy.classes[judgement.classIndex]!.name);
    if (!this.#listed) {
      const passing = table.lookup(this.#key);
      if (passing) table.remove(passing.ref);
      const about = {
        peer: this.peer.about.number,
        origin: this.isClientHere ? 'bridge' : 'peer',
        treatment: action,
      } as const;
      const ref = table.insert({ ...newContext(this.#key, about), ...codes(), state: stateCode('open') });
      if (typeof ref === 'string') return;
      this.#listed = { ref, judgement, action };
    } else if (this.#listed.judgement !== judgement || this.#listed.action !== action) {
      table.modify(this.#listed.ref, { ...codes(), reason: treatmentCode(action) });
      Object.assign(this.#listed, { judgement, action });
    }
    if (!table.setCounters(this.#listed.ref, this.#account.traffic)) this.#listed = undefined;
  }
}
