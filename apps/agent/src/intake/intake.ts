import type { MessagePort } from 'node:worker_threads';
import type { HostPort } from '@wanopt/config/plain';
import { Socket, WOULD_BLOCK } from '@wanopt/native';
import { JOIN_SERVER_NAME, MAX_CLIENT_HELLO_BYTES, pairServerName, readServerName } from '@wanopt/tunnel/trust';
import type { Entrance, ListenFailure, Policy } from '../commands.js';
import type { Handover } from '../handover.js';
import { socksDialogue, socksReply } from '../socks.js';
import type { Tally } from '../tally.js';
import { Entrances } from './entrances.js';
import { Lobby } from './lobby.js';
import { Routes } from './routes.js';

const CALLERS = { sockets: 256, patienceMs: 10_000 };
const CLIENTS = { sockets: 4096, patienceMs: 30_000 };

export type IntakeEvent = { kind: 'joiner'; fd: number };

/** Accepts every connection, finds the peer that it is for, and hands it to that peer's thread. */
export class Intake {
  readonly #tally: Tally;
  readonly #emit: (event: IntakeEvent) => void;
  readonly #entrances = new Entrances((entrance, fd) => this.#admit(entrance, new Socket(fd)));
  readonly #callers: Lobby;
  readonly #clients: Lobby;
  readonly #ports = new Map<number, MessagePort>();
  readonly #helloSpace = Buffer.alloc(MAX_CLIENT_HELLO_BYTES);
  #routes = new Routes([]);
  #threadOf = new Map<string, number>();
  #pairByServerName = new Map<string, string>();

  constructor(tally: Tally, emit: (event: IntakeEvent) => void) {
    this.#tally = tally;
    this.#emit = emit;
    this.#callers = new Lobby(CALLERS, () => tally.add('refusedStrangers'));
    this.#clients = new Lobby(CLIENTS, () => tally.add('refusedAtLimit'));
  }

  connect(thread: number, port: MessagePort): void {
    this.#ports.get(thread)?.close();
    this.#ports.set(thread, port);
    port.on('close', () => this.#ports.get(thread) === port && this.#ports.delete(thread)).start();
  }

  apply({ peers, entrances }: Policy, threadOf: Map<string, number>): ListenFailure[] {
    this.#routes = new Routes(peers);
    this.#threadOf = threadOf;
    const dialling = peers.filter(({ address }) => !address);
    this.#pairByServerName = new Map(dialling.map(({ pairId }) => [pairServerName(pairId), pairId]));
    this.#entrances.set(entrances);
    return this.failures();
  }

  failures(): ListenFailure[] {
    return this.#entrances.failures;
  }

  #admit(entrance: Entrance, socket: Socket): void {
    if (entrance.kind === 'tunnel') return this.#awaitClientHello(socket);
    this.#clients.enter(socket);
    if (entrance.kind === 'forward') void this.#route(socket, 'forward', entrance.target);
    else this.#talkSocks(socket);
  }

  #awaitClientHello(socket: Socket): void {
    this.#callers.enter(socket);
    socket.onFailure = () => this.#callers.expel(socket);
    socket.onReadable = () => {
      const count = socket.peek(this.#helloSpace);
      if (count === WOULD_BLOCK) return;
      const found = count > 0 ? readServerName(this.#helloSpace.subarray(0, count)) : 'none';
      if (found === 'incomplete') return;
      const name = found === 'none' ? '' : found.name;
      const pairId = this.#pairByServerName.get(name);
      if (!pairId && name !== JOIN_SERVER_NAME) return this.#callers.expel(socket);
      this.#callers.leave(socket);
      if (pairId) this.#handOver(socket, { kind: 'lane', pairId });
      else this.#emit({ kind: 'joiner', fd: socket.release() });
    };
  }

  #talkSocks(socket: Socket): void {
    const dialogue = socksDialogue();
    let step = dialogue.next();
    let got = Buffer.alloc(0);
    socket.onFailure = () => this.#dismiss(socket);
    socket.onReadable = () => {
      while (!step.done) {
        if (typeof step.value !== 'number') socket.write(step.value);
        else if (got.length < step.value) {
          const more = Buffer.alloc(step.value - got.length);
          const count = socket.read(more, 0, more.length);
          if (count === WOULD_BLOCK) return;
          if (count <= 0) return this.#dismiss(socket);
          got = Buffer.concat([got, more.subarray(0, count)]);
          continue;
        }
        step = dialogue.next(got);
        got = Buffer.alloc(0);
      }
      socket.onReadable = () => {};
      if ('target' in step.value) void this.#route(socket, 'socks', step.value.target);
      else this.#dismiss(socket, step.value.farewell);
    };
  }

  async #route(socket: Socket, kind: 'forward' | 'socks', target: HostPort): Promise<void> {
    const client = socket.remote;
    const way = await this.#routes.wayTo(target);
    if (typeof way === 'string') {
      this.#tally.add('refusedTargets');
      this.#dismiss(socket, kind === 'socks' ? socksReply(way) : undefined);
    } else if (!client || socket.error) this.#dismiss(socket);
    else if (this.#clients.leave(socket)) {
      this.#handOver(socket, { kind, pairId: way.pairId, route: { client, server: way.server } });
    }
  }

  /** Without a farewell, it is a reset. */
  #dismiss(socket: Socket, farewell?: Buffer): void {
    if (!this.#clients.leave(socket)) return;
    if (!farewell?.length) return socket.reset();
    socket.write(farewell);
    socket.close();
  }

  #handOver(socket: Socket, handover: DistributiveOmit<Handover, 'fd'>): void {
    const port = this.#ports.get(this.#threadOf.get(handover.pairId) ?? -1);
    if (port) port.postMessage({ ...handover, fd: socket.release() } satisfies Handover);
    else socket.reset();
  }
}

type DistributiveOmit<T, Key extends PropertyKey> = T extends unknown ? Omit<T, Key> : never;
