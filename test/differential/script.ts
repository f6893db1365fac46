/** A conversation whose bytes are fixed beforehand, and the ways in which it can end. */
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Endpoint } from './endpoint.js';
import type { Random } from './random.js';
import { Signal } from './signal.js';

export type Side = 'client' | 'server';

/** What the two programs do. Each resolves with what it saw, leaving out all that a direct connection leaves to chance. */
export type Script = Record<Side, (endpoint: Endpoint, isProxied: boolean) => Promise<unknown>> & { summary: string };

export interface Turn {
  from: Side;
  bytes: Buffer;
  /** The same request, as a client words it for a proxy. */
  forProxy?: Buffer;
  /** It is sent without waiting for the other end's earlier turns. */
  isEager?: boolean;
}

export interface Conversation {
  turns: Turn[];
  /** Further turns, after which the sender of the last goes on sending `filler` for as long as it can. */
  endless: { turns: Turn[]; filler: Buffer };
  /** Takes out of what the server receives the differences that the docs list. */
  normalize?: (bytes: Buffer) => Buffer;
}

export const otherThan = (side: Side): Side => (side === 'client' ? 'server' : 'client');

export const digestOf = (bytes: Buffer): string =>
  `${bytes.length} bytes, ${createHash('sha256').update(bytes).digest('hex').slice(0, 16)}`;

/** Says how `bytes` differ from what was sent, in a way that helps to find the fault. */
function compared(bytes: Buffer, sent: Buffer): string {
  if (bytes.equals(sent)) return digestOf(bytes);
  let at = 0;
  while (at < bytes.length && bytes[at] === sent[at]) at++;
  const excerpt = (of: Buffer) => JSON.stringify(of.toString('latin1', Math.max(0, at - 60), at + 60));
  return `${bytes.length} of ${sent.length} bytes, with ${excerpt(bytes)} for ${excerpt(sent)} around byte ${at}`;
}

/**
 * - `close`: one end half-closes after its last turn, and the other after its own.
 * - `cut`: the same, but the last turn stops short. The other end may still have something to say.
 * - `reset`: one end resets once all has arrived.
 * - `abort`: the last turn stops short, and a reset follows at once.
 * - `cancel`: one end goes away while the other sends without end.
 */
const ENDINGS = ['close', 'close', 'cut', 'reset', 'abort', 'cancel'] as const;

export function scriptOf(conversation: Conversation, random: Random): Script {
  const { endless, normalize = (bytes: Buffer) => bytes } = conversation;
  const ending = random.pick(...ENDINGS);
  const turns = [...conversation.turns, ...(ending === 'cancel' ? endless.turns : [])];
  const last = turns.at(-1)!;
  const isShort = ending === 'cut' || ending === 'abort';
  const closer = isShort
    ? last.from
    : ending === 'cancel'
      ? otherThan(last.from)
      : random.pick<Side>('client', 'server');
  if (isShort)
    turns[turns.length - 1] = { ...last, bytes: last.bytes.subarray(0, random.integer(0, last.bytes.length)) };
  const lastWords = ending === 'cut' && closer === 'client' && random.oneIn(2) ? random.data() : undefined;
  const isPatient = random.oneIn(2);
  const isSloppy = random.oneIn(4);

  const asSeenBy = (side: Side, bytes: Buffer): Buffer => (side === 'server' ? normalize(bytes) : bytes);
  const sentTo = (side: Side, count = turns.length): Buffer =>
    asSeenBy(side, Buffer.concat(turns.slice(0, count).flatMap(({ from, bytes }) => (from === side ? [] : bytes))));
  const hasArrived = { client: new Signal(), server: new Signal() };
  const hasStarted = { client: new Signal(), server: new Signal() };

  const play = (side: Side) => async (endpoint: Endpoint, isProxied: boolean) => {
    const seen = (): Buffer => asSeenBy(side, endpoint.received);
    const awaitTurns = (count?: number): Promise<boolean> => {
      const sent = sentTo(side, count);
      return endpoint.until(() => endpoint.length >= sent.length && seen().subarray(0, sent.length).equals(sent));
    };
    const view = async () => ({ ending: await endpoint.untilEnded(), received: compared(seen(), expected) });
    const expected = Buffer.concat([sentTo(side), ...(lastWords && side === closer ? [lastWords] : [])]);
    hasStarted[side].resolve();
    for (const [index, { from, bytes, forProxy, isEager }] of turns.entries()) {
      if (from !== side) continue;
      if (!isEager) await awaitTurns(index);
      await endpoint.send((isProxied && forProxy) || bytes);
    }

    switch (ending) {
      case 'close':
      case 'cut':
        if (side !== closer && (isPatient || lastWords)) await endpoint.untilEnded();
        if (side !== closer && lastWords) await endpoint.send(lastWords);
        await endpoint.halfClose(isSloppy);
        return view();
      case 'reset':
        await awaitTurns();
        hasArrived[side].resolve();
        if (side !== closer) return view();
        await hasArrived[otherThan(side)].promise;
        endpoint.reset();
        return compared(seen(), expected);
      case 'abort':
        if (side !== closer) {
          const { ending, received } = await view();
          return { ending, received: expected.subarray(0, seen().length).equals(seen()) ? 'a prefix' : received };
        }
        await Promise.all([awaitTurns(), hasStarted[otherThan(side)].promise]);
        endpoint.reset();
        return compared(seen(), expected);
      case 'cancel':
        if (side !== closer) {
          while (!endpoint.hasWriteFailed) await Promise.all([endpoint.send(endless.filler), sleep(2)]);
          return 'a write failed';
        }
        await awaitTurns();
        await endpoint.until(() => endpoint.length > expected.length + endless.filler.length);
        if (isPatient) await endpoint.halfClose(isSloppy).then(() => sleep(20));
        if (isPatient || isSloppy) endpoint.close();
        else endpoint.reset();
        return compared(seen().subarray(0, expected.length), expected);
    }
  };
  const starts = turns.map(
    ({ from, bytes }) => `${from} ${bytes.length} ${JSON.stringify(bytes.toString('latin1', 0, 150))}`,
  );
  return {
    client: play('client'),
    server: play('server'),
    summary: [`${ending} by the ${closer}`, ...starts].join('\n'),
  };
}
