import type { HostPort, Names } from '@wanopt/config/plain';
import { type Definition, firstFit } from './definitions.js';
import { Direction } from './direction.js';
import {
  areSameNames,
  type BuiltIn,
  type Clues,
  type End,
  type Expectation,
  type Namer,
  namesOf,
  type Replaced,
  type Scene,
} from './namer.js';
import { usualInsideTls, usualProtocol } from './ports.js';
import { Call, readCallStream } from './protocols/call.js';
import { followRpc } from './protocols/dce-rpc.js';
import { followFtp } from './protocols/ftp.js';
import { readHttpRequest } from './protocols/http.js';
import { followSipStream } from './protocols/sip.js';
import { readTlsRecords } from './protocols/tls.js';
import { Reader, type Routine } from './reader.js';

/** Once either end has sent this much, no more is waited for. */
export const MAX_NAMING_BYTES = 32 * 1024;

type Routines = (from: End) => Routine | undefined;

interface Reading {
  clues: Clues;
  routines: Routines;
}

function readCall({ clues }: Scene): Routines {
  const call = new Call();
  return (from) => readCallStream(call, from, clues);
}

/** Those that are read past their signature. */
const READ: Partial<Record<BuiltIn, (scene: Scene) => Routines>> = {
  HTTP: (scene) => (from) => (from === 'client' ? readHttpRequest(scene.clues) : undefined),
  TLS: (scene) => (from) => (from === 'client' ? readTlsRecords(scene.clues) : undefined),
  FTP: (scene) => (from) => followFtp(scene, from),
  SIP: (scene) => () => followSipStream(scene),
  'DCE RPC': followRpc,
  STUN: readCall,
  TURN: readCall,
};
/** Those of them that are read for as long as they last. */
const FOLLOWED: (BuiltIn | undefined)[] = ['FTP', 'SIP', 'DCE RPC'];

export interface StreamSetting extends Record<End, HostPort> {
  definitions: Definition[];
  replaced: Replaced;
  /** What the server was lately found to be. */
  remembered: Names | undefined;
  announce: (expectation: Expectation) => void;
  /** Called once, when the content has said all that it will. */
  found: (names: Names) => void;
}

/** Names a TCP connection. */
export class StreamNamer implements Namer {
  names: Names = [];
  state: Namer['state'] = 'naming';
  readonly #setting: StreamSetting;
  readonly #usual: BuiltIn | undefined;
  /** The two ends may begin like different protocols. Only what is read as the flow's own counts. */
  readonly #readings: Partial<Record<BuiltIn, Reading>> = {};
  #ends: Record<End, Direction> | undefined;

  constructor(setting: StreamSetting) {
    this.#setting = setting;
    this.#usual = usualProtocol('tcp', setting.client, setting.server);
    const direction = (from: End) => new Direction(from, (protocols) => this.#readerFor(from, protocols));
    this.#ends = { client: direction('client'), server: direction('server') };
    this.#update();
  }

  feed(from: End, bytes: Buffer): void {
    const direction = this.#ends?.[from];
    if (!direction || !bytes.length) return;
    // The limit falls on the same byte however they are split.
    const roomBytes = MAX_NAMING_BYTES - direction.seenBytes;
    const isCut = roomBytes > 0 && bytes.length > roomBytes;
    direction.feed(isCut ? bytes.subarray(0, roomBytes) : bytes);
    this.#update();
    if (isCut) this.feed(from, bytes.subarray(roomBytes));
  }

  #readerFor(from: End, protocols: BuiltIn[]): Reader | undefined {
    const protocol = protocols.find((each) => each in READ);
    const routine = protocol && (this.#readings[protocol] ??= this.#read(protocol)).routines(from);
    return routine && new Reader(routine);
  }

  #read(protocol: BuiltIn): Reading {
    const { client, server, definitions, announce } = this.#setting;
    const clues: Clues = {};
    const routines = READ[protocol]!({
      client,
      server,
      clues,
      announce: (expectation) => void (this.#protocol(this.#ends!) === protocol && announce(expectation)),
      names: () => this.#conclude().names,
      isOwnersInterface: (uuid) => definitions.some(({ interfaces }) => interfaces?.has(uuid)),
    });
    return { clues, routines };
  }

  #update(): void {
    const { names, state } = this.#conclude();
    if (!areSameNames(names, this.names)) this.names = names;
    if (this.state === 'naming' && state !== 'naming') this.#setting.found(this.names);
    this.state = state;
    if (state === 'done') this.#ends = undefined;
  }

  /** Where protocols begin alike, the other end decides, and then the port. Where the ends differ, the client does. */
  #protocol({ client, server }: Record<End, Direction>): BuiltIn | undefined {
    const [asked, answered] = [client.protocols ?? [], server.protocols ?? []];
    const common = asked.filter((each) => answered.includes(each));
    const possible = [common, asked].find((some) => some.length) ?? answered;
    return possible.find((each) => each === this.#usual) ?? possible[0];
  }

  #conclude(): Pick<Namer, 'names' | 'state'> {
    const { definitions, replaced, remembered } = this.#setting;
    const { client, server } = this.#ends!;
    const protocol = this.#protocol({ client, server });
    const clues = (protocol && this.#readings[protocol]?.clues) ?? {};
    const own = firstFit(definitions, clues, [client.head, server.head]);

    const isReading = protocol === 'DCE RPC' ? !clues.isBound : !FOLLOWED.includes(protocol) && clues.service !== 'RTP';
    const awaitsClient = !client.protocols || (isReading && client.reader !== undefined);
    const awaitsServer = !server.protocols && client.protocols?.length !== 1;
    const hasRoom = Math.max(client.seenBytes, server.seenBytes) < MAX_NAMING_BYTES;
    const isNaming = this.state === 'naming' && hasRoom && (awaitsClient || awaitsServer || own.isOpen);
    const mayBeRead = ({ protocols, reader }: Direction) =>
      protocols ? reader && protocols.includes(protocol!) : hasRoom;
    const isFollowed = FOLLOWED.includes(protocol) && [client, server].some(mayBeRead);
    const state = isNaming ? 'naming' : isFollowed ? 'following' : 'done';

    const isSilent = !client.protocols && !server.protocols;
    if (isNaming && remembered?.length && (protocol ? awaitsClient && remembered.includes(protocol) : isSilent)) {
      const hasOwnName = definitions.some(({ name }) => name === remembered[0]);
      return { names: namesOf(hasOwnName ? undefined : own.name, ...remembered), state };
    }
    const service = clues.service ?? (protocol === 'TLS' ? usualInsideTls(this.#setting.server) : undefined);
    const builtIn = [service, protocol ?? this.#usual].filter((name) => !replaced.has(name));
    return { names: namesOf(own.name, ...builtIn), state };
  }
}
