/**
 * Ports that stay free until they are used, and while an appliance restarts.
 *
 * They lie outside the range that the kernel hands out, in blocks. A process owns a block by listening on its first
 * port, so two processes never share one, and a block is free again when its owner dies.
 */
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';

const BLOCK_PORTS = 64;
const [FIRST_PORT, LAST_PORT] = [12_000, 65_535];

let spare = [];
let queue = Promise.resolve();

function tryListening(port, host) {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.once('error', () => resolve(undefined)).listen(port, host, () => resolve(server));
  });
}

async function claimBlock() {
  const [low, high] = readFileSync('/proc/sys/net/ipv4/ip_local_port_range', 'utf8').trim().split(/\s+/).map(Number);
  for (let first = FIRST_PORT; first + BLOCK_PORTS <= LAST_PORT; first += BLOCK_PORTS) {
    if (first + BLOCK_PORTS > low && first <= high) continue;
    if (await tryListening(first, '127.0.0.1')) return Array.from({ length: BLOCK_PORTS - 1 }, (_, i) => first + 1 + i);
  }
  throw new Error(`no port from ${FIRST_PORT} up is free outside ${low}-${high}. Narrow net.ipv4.ip_local_port_range.`);
}

async function nextFreePort(host) {
  for (let tries = 0; tries < 4 * BLOCK_PORTS; tries++) {
    if (!spare.length) spare = await claimBlock();
    const port = spare.shift();
    const server = await tryListening(port, host);
    if (server) return new Promise((resolve) => server.close(() => resolve(port)));
  }
  throw new Error(`cannot listen on ${host}. Check that this host has that address.`);
}

export function freePort(host = '127.0.0.1') {
  const port = queue.then(() => nextFreePort(host));
  queue = port.catch(() => {});
  return port;
}

/** As the command line takes it: `127.0.0.1:12001`, or `[::1]:12001`. */
export async function freeAddress(host = '127.0.0.1') {
  return `${host.includes(':') ? `[${host}]` : host}:${await freePort(host)}`;
}

export function splitAddress(address) {
  const [, host, port] = /^\[?(.*?)\]?:(\d+)$/.exec(address);
  return { host, port: Number(port) };
}
