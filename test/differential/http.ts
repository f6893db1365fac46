/** Conversations in HTTP/1. No address is asked for twice, so the cache stores answers and never gives one. */
import { KiB, noise } from '../harness/index.js';
import { joined, type Random } from './random.js';
import type { Conversation, Turn } from './script.js';

const FILLER = noise(32 * KiB, 'filler');
const CHUNKED = 'Transfer-Encoding: chunked';

/**
 * Lines that programs send though the grammar forbids them or a cache must be wary of them. None affects the framing. Each
 * has the regular form in which the proxy sends it on.
 */
const ODD_FIELDS = new Map([
  ['X-Empty:', ['X-Empty: ']],
  ['X-Folded: a\r\n b', ['X-Folded: a b']],
  ['X-Space : a', ['X-Space: a']],
  ['X_Under:no space', ['X_Under: no space']],
  ['no colon', []],
  ...['X-Latin: caf\xe9', 'X-Control: a\x01b', `X-Long: ${'l'.repeat(9000)}`].map((line) => [line, [line]] as const),
]);
/** After one of these, two parsers may disagree on where the message ends. */
const ODD_FRAMINGS = [
  ['Content-Length: 5', 'Content-Length: 6'],
  ['Content-Length: 5', CHUNKED],
  ['Content-Length: +5'],
  ['Transfer-Encoding: gzip'],
  [`X-Huge: ${'h'.repeat(70 * KiB)}`],
];

const head = (lines: string[], lineEnd = '\r\n'): Buffer => joined([...lines, '', ''].join(lineEnd));
const chunk = (data: Buffer, extension = ''): Buffer =>
  joined(data.length.toString(16), extension, '\r\n', data, '\r\n');

/** The wanopt proxy adds `Via`, and the adapter may replace `Accept-Encoding`. */
const normalize = (bytes: Buffer): Buffer =>
  joined(bytes.toString('latin1').replace(/(?<=\n)(Via: 1\.\d wanopt|Accept-Encoding: \w+)\r?\n/g, ''));

function body(random: Random, isSloppy: boolean): { fields: string[]; bytes: Buffer } {
  if (random.oneIn(2)) {
    const bytes = random.data();
    return { fields: [`${random.pick('Content-Length', 'content-length')}: ${bytes.length}`], bytes };
  }
  const chunks = random.times(0, 4, () => chunk(random.data(), random.pick('', '', ';a=b')));
  const bytes = joined(...chunks, '0\r\n', random.pick('', 'Digest: x\r\n'), '\r\n');
  return { fields: [CHUNKED], bytes: isSloppy && random.oneIn(3) ? random.damaged(bytes) : bytes };
}

/**
 * `host` is the server's address. A proxy has to find where each request starts, so with `isForProxy` no request's end is
 * in doubt.
 */
export function http(random: Random, host: string, isForProxy = false): Conversation {
  const folder = random.integer(0, 2 ** 40);
  let requests = 0;
  let isUpgraded = false;

  function request(
    method: string,
    fields: string[],
    { version = '1.1', lineEnd = '\r\n', isEager = false } = {},
  ): Turn {
    const path = `/${folder}/${requests++}${random.pick('', '?a=b', '/%7e|{}', '/../a')}`;
    const headFor = (target: string, lines: string[], end?: string): Buffer =>
      head([`${method} ${target} HTTP/${version}`, `Host: ${host}`, ...lines], end);
    if (!isForProxy || isUpgraded) return { from: 'client', bytes: headFor(path, fields, lineEnd), isEager };
    const bytes = headFor(
      path,
      fields.flatMap((line) => ODD_FIELDS.get(line) ?? line),
    );
    return { from: 'client', bytes, forProxy: headFor(`http://${host}${path}`, fields, lineEnd), isEager };
  }

  function exchange(isSloppy: boolean): Turn[] {
    const oddFields = (): string[] => (isSloppy && random.oneIn(2) ? [random.pick(...ODD_FIELDS.keys())] : []);
    const oddFraming = (): string[] | undefined =>
      isSloppy && random.oneIn(4) ? random.pick(...ODD_FRAMINGS) : undefined;
    const lineEnd = (): string => (isSloppy && random.oneIn(5) ? '\n' : '\r\n');

    const method = random.pick(
      'GET',
      'GET',
      'GET',
      'HEAD',
      'POST',
      'PUT',
      'PROPFIND',
      isSloppy ? 'RPC_IN_DATA' : 'DELETE',
    );
    const status = random.pick(200, 200, 200, 204, 304, 404, 500);
    const upload =
      ['GET', 'HEAD'].includes(method) && !(isSloppy && random.oneIn(5))
        ? undefined
        : body(random, isSloppy && !isForProxy);
    const expects = upload && random.oneIn(4);
    const fields = [
      ...((isForProxy ? undefined : oddFraming()) ?? upload?.fields ?? []),
      ...oddFields(),
      ...(expects ? ['Expect: 100-continue'] : []),
      ...random.pick([], [], ['Cookie: a=b'], ['Range: bytes=0-9'], ['Connection: keep-alive']),
      ...(!isSloppy && status === 200 && random.oneIn(3) ? ['Accept-Encoding: gzip'] : []),
    ];
    const turns = [request(method, fields, { lineEnd: lineEnd(), isEager: random.oneIn(3) })];
    const interim = expects ? '100 Continue' : random.oneIn(8) && '103 Early Hints';
    if (interim) turns.push({ from: 'server', bytes: head([`HTTP/1.1 ${interim}`]) });

    const download = body(random, isSloppy);
    const isBare = method === 'HEAD' || status === 204 || status === 304;
    const statusLine = isSloppy
      ? random.pick(`HTTP/1.1 ${status}`, `HTTP/1.1  ${status} OK`, `HTTP/1.0 ${status} OK`, `ICY ${status} OK`)
      : `HTTP/1.1 ${status} OK`;
    const framing = oddFraming();
    // A body that is taken for chunked could else end in an unfinished line, which may be held.
    const bodyEnd = framing ? '\r\n' : '';
    const responseFields = [
      ...(framing ?? download.fields),
      ...oddFields(),
      ...random.pick([], ['Cache-Control: max-age=600'], ['Cache-Control: no-store'], ['ETag: "a"']),
    ];
    const surplus = isSloppy && random.oneIn(4) ? random.pick(joined('\r\n'), random.data(300)) : '';
    const response: Turn = {
      from: 'server',
      bytes: joined(head([statusLine, ...responseFields], lineEnd()), isBare ? '' : download.bytes, surplus, bodyEnd),
    };
    if (!upload) return [...turns, response];
    // A server may answer before it has the body.
    if (random.oneIn(5)) return [...turns, response, { from: 'client', bytes: upload.bytes, isEager: true }];
    return [...turns, { from: 'client', bytes: upload.bytes, isEager: !expects }, response];
  }

  /** What follows either of these is not HTTP. */
  function lastExchange(mayUpgrade: boolean): Turn[] {
    if (random.oneIn(2) || !mayUpgrade)
      return [
        request('GET', [], { version: '1.0' }),
        { from: 'server', bytes: joined(head(['HTTP/1.0 200 OK']), random.data()) },
      ];
    const fields = ['Connection: Upgrade', 'Upgrade: websocket'];
    const switched = joined(
      head(['HTTP/1.1 101 Switching Protocols', ...fields]),
      random.oneIn(2) ? random.data() : '',
    );
    const frames = random.times(1, 4, (): Turn => ({ from: random.pick('client', 'server'), bytes: random.data() }));
    const asked = request('GET', fields);
    isUpgraded = true;
    return [asked, { from: 'server', bytes: switched }, ...frames];
  }

  function endless(): Conversation['endless'] {
    const isChunked = random.oneIn(2);
    const fields = [isChunked ? CHUNKED : `Content-Length: ${2 ** 40}`];
    const filler = isChunked ? chunk(FILLER) : FILLER;
    if (random.oneIn(3)) return { turns: [request('PUT', fields)], filler };
    const response = head(['HTTP/1.1 200 OK', ...fields, ...random.pick([], ['Cache-Control: max-age=600'])]);
    return { turns: [request('GET', []), { from: 'server', bytes: response }], filler };
  }

  const isSloppy = random.oneIn(2);
  const turns = random.times(1, 4, () => exchange(isSloppy && random.oneIn(2))).flat();
  // The proxy cannot see an upgrade once it has lost track of the responses.
  if (random.oneIn(4)) turns.push(...lastExchange(!(isForProxy && isSloppy)));
  return { turns, endless: endless(), normalize };
}
