import { isIP } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check, upTo } from '../../../packages/dedup/test/samples.js';
import { anyHarms, harmed } from '../../../packages/tunnel/test/mutation.js';
import { socksDialogue } from '../src/socks.js';

/** `outcome` is undefined if the dialogue still waits for bytes. */
function converse(input: Buffer) {
  const dialogue = socksDialogue();
  let [readBytes, step] = [0, dialogue.next()];
  while (!step.done) {
    const wanted = typeof step.value === 'number' ? step.value : 0;
    expect(wanted).toBeLessThanOrEqual(255);
    if (readBytes + wanted > input.length) return { readBytes, outcome: undefined };
    step = dialogue.next(input.subarray(readBytes, (readBytes += wanted)));
  }
  return { readBytes, outcome: step.value };
}

const bytes = (length: number) => fc.uint8Array({ minLength: length, maxLength: length });
const anyAddress = fc.oneof(
  bytes(4).map((ip) => ({ field: [1, ...ip], host: ip.join('.') })),
  bytes(16).map((ip) => ({ field: [4, ...ip], host: expect.toSatisfy(isIP) })),
  fc.domain().map((host) => ({ field: [3, host.length, ...Buffer.from(host)], host })),
  fc.ipV6().map((ip) => ({ field: [3, ip.length, ...Buffer.from(ip)], host: expect.toSatisfy(isIP) })),
);
const anyRequest = fc.tuple(fc.uint8Array(), anyAddress, upTo(65535)).map(([methods, { field, host }, port]) => ({
  request: Buffer.from([5, methods.length + 1, ...methods, 0, 5, 1, 0, ...field, port >> 8, port & 255]),
  target: { host, port },
}));

test('a request gives its target, and no byte behind it is taken', () => {
  const holds = ({ request, target }, early: Uint8Array) => {
    expect(converse(Buffer.concat([request, early]))).toEqual({ readBytes: request.length, outcome: { target } });
  };
  check(500, fc.property(anyRequest, fc.uint8Array(), holds));
});

test('a request that is cut short leads nowhere', () => {
  const holds = ({ request }, place: number) => !converse(request.subarray(0, place % request.length)).outcome;
  check(500, fc.property(anyRequest, upTo(1000), holds));
});

test('a damaged request never throws, and names only a well-formed host', () => {
  const holds = ({ request }, harms) => {
    const { outcome } = converse(harmed(request, harms));
    if (outcome && 'target' in outcome) expect(outcome.target.host).toMatch(/^[\w.:-]{1,255}$/);
  };
  check(3000, fc.property(anyRequest, anyHarms, holds));
});
