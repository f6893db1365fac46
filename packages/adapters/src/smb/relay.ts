/**
 * Reads ahead for a client that reads a file in order, one request at a time, and may cache it.
 *
 * Our own READs take message ids, so from the first of them on the client's requests are given new ones. A signed or
 * encrypted message cannot be, so there is no reading ahead on a connection that has carried one. Until then no byte is
 * changed.
 */
import type { Scene } from '../adapter.js';
import { bothWays, Broken, type Pipe } from '../pipe.js';
import { type Piece, PIECE_BYTES, ReadAhead } from './read-ahead.js';
import { cachedFileOf, COMMAND, frameAt, HEADER_BYTES, KIND, LENGTH_BYTES, Message } from './wire.js';
import { readRequest, readResponse } from './wire.js';

/** Of each message, for its fields. */
const SEEN_BYTES = 2048;
const LIMITS = { files: 1024, unanswered: 16_384, readBytes: 1024 * 1024 };
/** Ids that reading ahead leaves to the client; and how many to have, which the server is asked for. */
const IDS = { left: 2, wanted: 128, askedAtOnce: 32 };
const PATIENCE_MS = 10_000;
/** What a client does not take within this time is dropped. */
const IDLE_MS = 1000;
const DIALECT_3_1_1 = 0x311;
/** FILE_OPEN and FILE_OPEN_IF. The others may empty a file. */
const KEEPING_DISPOSITIONS = [1, 3];
const { read, flush, echo, queryDirectory, changeNotify, queryInfo, cancel, create, close } = COMMAND;
const HARMLESS = [read, flush, echo, queryDirectory, changeNotify, queryInfo, cancel];

type Unanswered =
  { clientId: number; command: number; mayChangeFiles: boolean; breaks: number } | { piece: Piece; fileId: string };

/** By client. The break of a lease may come on any of its connections. */
const relays = new Map<string, Set<SmbRelay>>();

export class SmbRelay {
  hasReadAhead = false;
  readonly #scene: Scene;
  readonly #files = new Map<string, ReadAhead>();
  /** By the id that the server knows. */
  readonly #unanswered = new Map<number, Unanswered>();
  /** The server's ids: past the last that was used, how many were, and past the last that it has granted. */
  readonly #ids = { next: 0, used: 0, end: 1 };
  readonly #pending = { reads: 0, changes: 0 };
  #breaks = 0;
  #dialect = 0;
  #isDone = false;
  #isAnswering = false;
  #isAwaiting = false;
  #idle: NodeJS.Timeout | undefined;

  constructor(scene: Scene) {
    this.#scene = scene;
  }

  async run(): Promise<void> {
    const { site, lan, wan, bell } = this.#scene;
    const siblings = (relays.get(site.client) ?? new Set<SmbRelay>()).add(this);
    relays.set(site.client, siblings);
    try {
      await bothWays(bell, [
        [this.#relayRequests(), lan.in, wan.out],
        [this.#relayAnswers(), wan.in, lan.out],
      ]);
    } finally {
      this.#isDone = true;
      clearTimeout(this.#idle);
      if (siblings.delete(this) && !siblings.size) relays.delete(site.client);
      this.#forgetFiles();
    }
  }

  async #relayRequests(): Promise<void> {
    const { lan, wan, bell } = this.#scene;
    for (let frame; (frame = await this.#nextFrame(lan.in));) {
      await bell.until(() => this.#unanswered.size < LIMITS.unanswered || wan.in.isOver);
      if (frame.kind === KIND.smb1 && !this.#ids.next) {
        // A first request in SMB 1 may be answered in SMB 2.
        this.#ids.next = this.#ids.used = 1;
        await lan.in.copyTo(wan.out, LENGTH_BYTES + frame.length);
      } else if (frame.kind !== KIND.plain) this.#stop();
      else if (!(await this.#readFromAhead(frame.length))) {
        await this.#relayFrame(lan.in, wan.out, frame.length, (request) => this.#noteRequest(request));
      }
    }
  }

  async #relayAnswers(): Promise<void> {
    const { lan, wan, bell } = this.#scene;
    for (let frame; (frame = await this.#nextFrame(wan.in));) {
      if (frame.kind !== KIND.plain) this.#stop();
      else if (!(await this.#takeOwnAnswer(frame.length))) {
        this.#isAnswering = true;
        await this.#relayFrame(wan.in, lan.out, frame.length, (answer) => this.#noteAnswer(answer));
        this.#isAnswering = false;
      }
      bell.ring();
    }
    this.#forgetFiles();
    bell.ring();
  }

  async #nextFrame(from: Pipe): Promise<{ kind: number; length: number } | undefined> {
    await this.#scene.bell.until(() => this.#isDone || from.hasNews);
    if (this.#isDone) return undefined;
    const start = await from.gather(LENGTH_BYTES + 4, this.hasReadAhead ? undefined : IDLE_MS);
    let frame = frameAt(start);
    if (frame && !this.#dialect && !this.hasReadAhead) {
      // What only starts like SMB may be waiting for an answer.
      const seenBytes = LENGTH_BYTES + Math.min(frame.length, SEEN_BYTES);
      if ((await from.gather(seenBytes, IDLE_MS)).length < seenBytes) frame = undefined;
    }
    if (!frame && !(from.isOver && start.length < LENGTH_BYTES + 4)) this.#stop();
    return frame;
  }

  /** Leaves the rest of the connection as it is, which cannot be done once the two ends count differently. */
  #stop(): void {
    if (this.hasReadAhead) throw new Broken('a message cannot be given another id');
    this.#isDone = true;
    this.#forgetFiles();
    this.#scene.bell.ring();
  }

  /** `note` may change a message's header, and says whether to pass it on. */
  async #relayFrame(
    from: Pipe,
    to: Pipe,
    length: number,
    note: (message: Message) => boolean | Promise<boolean>,
  ): Promise<void> {
    let prefix: Buffer | undefined = from.take(LENGTH_BYTES);
    for (let left = length; left;) {
      const seenBytes = Math.min(left, SEEN_BYTES);
      const seen = (await from.gather(seenBytes)).subarray(0, seenBytes);
      const message = seen.length >= Math.max(seenBytes, HEADER_BYTES) ? new Message(seen) : undefined;
      const messageBytes = Math.min(left, Math.max(HEADER_BYTES, message?.nextAt || left));
      if (message && !(await note(message)) && messageBytes === length) return void from.take(length);
      if (prefix) to.push(prefix);
      prefix = undefined;
      if (!(await from.copyTo(to, messageBytes))) return;
      left -= messageBytes;
    }
  }

  async #noteRequest(request: Message): Promise<boolean> {
    const { command, charge, id: clientId } = request;
    // From SMB 3.1.1 on, the keys of a session are made from the very bytes that set it up.
    const isHashed = command === COMMAND.sessionSetup && this.#dialect === DIALECT_3_1_1;
    if (request.is('signed') || (isHashed && this.hasReadAhead)) this.#stop();
    if (command === cancel) return this.#renumberCancel(request);

    const isKeeping = command === create && KEEPING_DISPOSITIONS.includes(request.number(36, 4));
    const mayChangeFiles = !(HARMLESS.includes(command) || isKeeping || (command === close && !request.is('related')));
    if (mayChangeFiles) for (const file of this.#files.values()) file.drop();
    if (command === close) this.#forgetFiles((_, id) => id === request.key(8));
    if (command === COMMAND.logoff || command === COMMAND.treeDisconnect) this.#forgetFiles();

    const ids = this.#ids;
    if (this.hasReadAhead) {
      if (!(await this.#scene.bell.until(() => ids.end - ids.next >= charge, PATIENCE_MS)))
        throw new Broken('the server grants no credit');
      request.id = ids.next;
    }
    [ids.next, ids.used] = [Math.max(ids.next, request.id + charge), ids.used + charge];
    this.#unanswered.set(request.id, { clientId, command, mayChangeFiles, breaks: this.#breaks });
    this.#pending.reads += Number(command === read);
    this.#pending.changes += Number(mayChangeFiles);
    return true;
  }

  #renumberCancel(request: Message): boolean {
    if (!this.hasReadAhead) return true;
    const target = [...this.#unanswered].find(([, asked]) => 'clientId' in asked && asked.clientId === request.id);
    if (target) request.id = target[0];
    return Boolean(target) || request.is('async');
  }

  #noteAnswer(answer: Message): boolean {
    const { id, command } = answer;
    const asked = this.#unanswered.get(id);
    this.#ids.end += answer.credits;
    if (command === COMMAND.negotiate) this.#dialect = answer.number(4, 2);
    if (command === COMMAND.oplockBreak) {
      for (const relay of relays.get(this.#scene.site.client) ?? []) relay.#endGrant(answer.key(8));
    }
    if (!asked) return true;
    if ('piece' in asked) throw new Broken('the answer to our READ came joined to another');
    if (asked.clientId !== id && answer.is('signed')) this.#stop();
    if (asked.clientId !== id) answer.id = asked.clientId;
    if (answer.isInterim) return true;
    this.#unanswered.delete(id);
    this.#pending.reads -= Number(asked.command === read);
    this.#pending.changes -= Number(asked.mayChangeFiles);
    // A break may overtake the grant that it ends.
    const file = command === create && !answer.status && asked.breaks === this.#breaks && cachedFileOf(answer);
    if (file && !this.#isDone) {
      const [oldest] = this.#files.size < LIMITS.files ? [] : this.#files.keys();
      this.#forgetFiles((_, id) => id === file.id || id === oldest);
      this.#files.set(file.id, new ReadAhead(this.#scene.site, file.grant, file.size));
    }
    return true;
  }

  /** Deals with the next frame if it is a READ of a file that may be read ahead. */
  async #readFromAhead(length: number): Promise<boolean> {
    const { site, lan, wan, bell } = this.#scene;
    if (!this.#files.size || length > SEEN_BYTES) return false;
    const frame = (await lan.in.gather(LENGTH_BYTES + length)).subarray(0, LENGTH_BYTES + length);
    if (frame.length < LENGTH_BYTES + length) return false;
    const request = new Message(frame.subarray(LENGTH_BYTES));
    const [flags, count, offset, fileId] = [
      request.number(3, 1),
      request.number(4, 4),
      request.number(8, 8),
      request.key(16),
    ];
    const file = request.command === read ? this.#files.get(fileId) : undefined;
    const isUsual =
      !request.nextAt && !request.is('signed') && !flags && !request.number(36, 4) && request.number(32, 4) <= count;
    if (!file || !isUsual || !count || count > LIMITS.readBytes) return false;

    lan.in.take(frame.length);
    file.advance(request.scope, offset, count);
    const mayRead = file.isSequential && !this.#pending.reads && site.settings['smb.readAhead'];
    if (file.bytesFrom(offset)) {
      if (mayRead) this.#readAhead(file, fileId, request);
      this.#isAwaiting = true;
      await bell.until(() => !this.#isAnswering && file.bytesFrom(offset) !== 'awaited', PATIENCE_MS);
      this.#isAwaiting = false;
      const parts = file.bytesFrom(offset);
      file.usedAtMs = performance.now();
      if (Array.isArray(parts) && !this.#isAnswering) {
        site.count('smbReadsAnswered');
        await lan.out.write(Buffer.concat([readResponse(request, count), ...parts]));
        return true;
      }
    }
    if (mayRead && this.#ids.end - this.#ids.next < IDS.wanted)
      request.credits = Math.max(request.credits, IDS.askedAtOnce);
    await this.#noteRequest(request);
    await wan.out.write(frame);
    if (mayRead && file.isSequential) this.#readAhead(file, fileId, request);
    return true;
  }

  #readAhead(file: ReadAhead, fileId: string, like: Message): void {
    const ids = this.#ids;
    // The server may take requests in any order; and an id that the client has skipped could never be used.
    if (this.#pending.changes || ids.used !== ids.next || this.#files.get(fileId) !== file) return;
    for (let piece; ids.end - ids.next > IDS.left && (piece = file.extend()); ids.next++, ids.used++) {
      this.hasReadAhead = true;
      this.#unanswered.set(ids.next, { piece, fileId });
      const credits = ids.end - ids.next < IDS.wanted ? 4 : 1;
      this.#scene.wan.out.push(readRequest(like, ids.next, credits, piece.offset, piece.length));
      this.#idle ??= setTimeout(() => this.#dropIdle(), IDLE_MS / 2);
    }
  }

  async #takeOwnAnswer(length: number): Promise<boolean> {
    const { wan } = this.#scene;
    if (!this.hasReadAhead) return false;
    const start = (await wan.in.gather(LENGTH_BYTES + HEADER_BYTES)).subarray(LENGTH_BYTES);
    const header = start.length < HEADER_BYTES ? undefined : new Message(start);
    const asked =
      header && !header.nextAt && length <= PIECE_BYTES + SEEN_BYTES ? this.#unanswered.get(header.id) : undefined;
    if (!asked || !('piece' in asked)) return false;
    if ((await wan.in.gather(LENGTH_BYTES + length)).length < LENGTH_BYTES + length)
      throw new Broken('an answer was cut');
    const answer = new Message(wan.in.take(LENGTH_BYTES + length).subarray(LENGTH_BYTES));
    this.#ids.end += answer.credits;
    if (answer.isInterim) return true;
    this.#unanswered.delete(answer.id);
    const { piece, fileId } = asked;
    const { at = 0, length: dataBytes = 0 } = answer.data ?? {};
    const bytes = answer.bytes.subarray(at, at + dataBytes);
    if (piece.isDropped) return true;
    // It is locked, or has shrunk. The client is to find that out for itself.
    if (bytes.length !== piece.length) this.#forgetFiles((_, id) => id === fileId);
    else piece.bytes = bytes;
    return true;
  }

  #endGrant(ended: string): void {
    this.#breaks++;
    this.#forgetFiles(({ grant }) => grant === ended);
    this.#scene.bell.ring();
  }

  #dropIdle(): void {
    const files = [...this.#files.values()];
    for (const file of files) if (!this.#isAwaiting && performance.now() - file.usedAtMs > IDLE_MS) file.drop();
    this.#idle = files.some((file) => file.isSequential) ? setTimeout(() => this.#dropIdle(), IDLE_MS / 2) : undefined;
  }

  #forgetFiles(isMeant: (file: ReadAhead, id: string) => boolean = () => true): void {
    for (const [id, file] of this.#files) {
      if (!isMeant(file, id)) continue;
      file.drop();
      this.#files.delete(id);
    }
  }
}
