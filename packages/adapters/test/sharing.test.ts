import { expect, test } from 'vitest';
import { parseRequest } from '../src/http/head.js';
import { sharingKeyOf } from '../src/http/sharing.js';

const keyWith = (line: string) =>
  sharingKeyOf(parseRequest(Buffer.from(`GET / HTTP/1.1\r\nHost: a\r\n${line}\r\n\r\n`)));

test.each([
  ...['no-cache', 'no-store', 'max-age=0', 'min-fresh=9'].map((directive) => `Cache-Control: ${directive}`),
  ...['Pragma: no-cache', 'Range: bytes=1-', 'If-None-Match: "1"', 'Accept: text/event-stream'],
  ...['Cookie: a=1', 'X-Api-Key: 1', 'Last-Event-ID: 7'],
])('a request with %s neither waits for another nor is waited for', (line) => {
  expect(keyWith(line)).toBeUndefined();
});

test('requests share a fetch only if no Vary could part them', () => {
  expect(keyWith('Accept-Language: de')).toBe(keyWith('accept-language: de\r\nConnection: close'));
  expect(keyWith('Accept-Language: de')).not.toBe(keyWith('Accept-Language: fr'));
});
