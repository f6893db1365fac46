import { type Application, type HostPort, type Names, replacedBuiltIns } from '@wanopt/config/plain';
import { DatagramNamer } from './datagram-namer.js';
import { compile, type Definition, definitionsFor, firstFit } from './definitions.js';
import { type Expectation, type Namer, namesOf, type Replaced, type Transport } from './namer.js';
import { StreamNamer } from './stream-namer.js';

export { areSameNames, type End, type Expectation, type Namer, type Transport } from './namer.js';

/** Does no I/O and reads no clock: what one flow says about others is handed to its owner, and asked for again. */
export class Classifier {
  onExpectation: (expectation: Expectation) => void = () => {};
  /** The names that an endpoint was announced with. */
  expected: (transport: Transport, endpoint: HostPort) => Names | undefined = () => undefined;
  /** A TCP connection's content has said all that it will about its server. */
  onFound: (server: HostPort, names: Names) => void = () => {};
  /** What a server was found to be. It stands in for the content until that comes. */
  remembered: (server: HostPort) => Names | undefined = () => undefined;
  #applications: Application[] = [];
  #definitions: Definition[] = [];
  #replaced: Replaced = new Set();

  get applications(): Application[] {
    return this.#applications;
  }

  /** They hold for the flows that begin from now on. */
  set applications(applications: Application[]) {
    this.#definitions = applications.map(compile);
    this.#applications = applications;
    this.#replaced = replacedBuiltIns(applications);
  }

  /** Before any bytes, it goes by what was announced, and by addresses and ports. */
  begin(transport: Transport, client: HostPort, server: HostPort): Namer {
    const definitions = definitionsFor(this.#definitions, transport, server);
    const replaced = this.#replaced;
    const announce = (each: Expectation): void => this.onExpectation(each);
    if (transport === 'udp') {
      const isAnnounced = (): boolean => Boolean(this.expected('udp', server) ?? this.expected('udp', client));
      return new DatagramNamer({ client, server, definitions, replaced, announce, isAnnounced });
    }
    const announced = this.expected('tcp', server);
    // A data connection holds a file, which may begin like anything.
    if (announced)
      return { names: namesOf(firstFit(definitions, {}, []).name, ...announced), state: 'done', feed() {} };
    const found = (names: Names): void => this.onFound(server, names);
    return new StreamNamer({
      client,
      server,
      definitions,
      replaced,
      announce,
      remembered: this.remembered(server),
      found,
    });
  }
}

export { USUAL } from './ports.js';
