"""Plays a client and its server, with urgent data, and prints what each has received. Node cannot send or see such data.

The plan comes as JSON on standard input, and `urgent.js` describes it.
"""

import ctypes
import fcntl
import json
import select
import socket
import ssl
import struct
import sys
from concurrent.futures import ThreadPoolExecutor

SIOCATMARK = 0x8905
CLONE_NEWNET = 0x40000000
TIMEOUT_SECONDS = 40


class Host:
    def __init__(self, connection, is_inline):
        self.connection = connection
        self.is_inline = is_inline
        self.tls = None
        self.incoming = ssl.MemoryBIO()
        self.outgoing = ssl.MemoryBIO()

    def start_tls(self, context, **options):
        self.tls = context.wrap_bio(self.incoming, self.outgoing, **options)
        while True:
            try:
                self.tls.do_handshake()
                return self.connection.sendall(self.outgoing.read())
            except ssl.SSLWantReadError:
                self.connection.sendall(self.outgoing.read())
                self.incoming.write(self.read_some())

    def send(self, parts):
        for part in parts:
            if isinstance(part, dict):
                self.connection.sendall(part["urgent"].encode("latin1"), socket.MSG_OOB)
            elif self.tls:
                self.tls.write(part.encode("latin1"))
                self.connection.sendall(self.outgoing.read())
            else:
                self.connection.sendall(part.encode("latin1"))

    def receive(self, total_bytes):
        """Gives parts as `send` takes them. It reads only once something has come, since a read may pass the mark."""
        parts = []
        while total_bytes > 0:
            readable, _, urgent = select.select([self.connection], [], [self.connection], TIMEOUT_SECONDS)
            if not readable and not urgent:
                raise TimeoutError(f"{total_bytes} bytes did not come")
            if urgent and self.is_at_mark():
                byte = self.connection.recv(1, 0 if self.is_inline else socket.MSG_OOB)
                parts.append({"urgent": byte.decode("latin1")})
                total_bytes -= 1
            elif text := self.decrypted(self.read_some()).decode("latin1"):
                total_bytes -= len(text)
                parts.append(parts.pop() + text if parts and isinstance(parts[-1], str) else text)
        return parts

    def is_at_mark(self):
        return struct.unpack("i", fcntl.ioctl(self.connection, SIOCATMARK, bytes(4)))[0]

    def read_some(self):
        data = self.connection.recv(1 << 18)
        if not data:
            raise EOFError("the stream ended early")
        return data

    def decrypted(self, data):
        if not self.tls:
            return data
        self.incoming.write(data)
        plain = b""
        try:
            while record := self.tls.read(1 << 14):
                plain += record
        except ssl.SSLWantReadError:
            pass
        return plain


def new_socket(host, namespace, is_inline):
    if namespace:
        with open(f"/run/netns/{namespace}") as file:
            if ctypes.CDLL(None).setns(file.fileno(), CLONE_NEWNET):
                raise OSError(f"cannot enter the namespace {namespace}")
    made = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_OOBINLINE, is_inline)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    # Python's own timeout waits for ordinary data, even before it reads an urgent byte.
    for option in socket.SO_RCVTIMEO, socket.SO_SNDTIMEO:
        made.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", TIMEOUT_SECONDS, 0))
    return made


def ask_proxy(client, kind, host, port):
    if kind == "socks":
        client.sendall(b"\5\1\0\5\1\0\1" + socket.inet_aton(host) + port.to_bytes(2, "big"))
        client.makefile("rb").read(12)
    elif kind == "connect":
        client.sendall(f"CONNECT {host}:{port} HTTP/1.1\r\n\r\n".encode())
        lines = client.makefile("rb")
        while lines.readline().strip():
            pass


def connect(plan, pool):
    listen, dial, is_inline = plan["listen"], plan["dial"], plan.get("isInline", False)
    with new_socket(listen["host"], listen.get("namespace"), is_inline) as listener:
        listener.bind((listen["host"], listen["port"]))
        listener.listen()
        connection = new_socket(dial["host"], dial.get("namespace"), is_inline)
        connection.connect((dial["host"], dial["port"]))
        ask_proxy(connection, plan.get("proxy"), listen["host"], listen["port"])
        client = Host(connection, is_inline)
        server = Host(listener.accept()[0], is_inline)
    if tls := plan.get("tls"):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(tls["certFile"], tls["keyFile"])
        accepting = pool.submit(server.start_tls, context, server_side=True)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=tls["ca"])
        client.start_tls(context, server_hostname=tls["name"])
        accepting.result()
    return client, server


def play(plan, pool):
    client, server = connect(plan, pool)
    received = []
    for name, *parts in plan["turns"]:
        sender, receiver = (client, server) if name == "client" else (server, client)
        sending = pool.submit(sender.send, parts)
        total_bytes = sum(1 if isinstance(part, dict) else len(part) for part in parts)
        received.append([name, *receiver.receive(total_bytes)])
        sending.result()
    for sender, receiver in (client, server), (server, client):
        sender.connection.shutdown(socket.SHUT_WR)
        while data := receiver.connection.recv(1 << 18):
            if receiver.decrypted(data):
                raise ValueError("more came than was sent")
    return received


with ThreadPoolExecutor(1) as threads:
    json.dump(play(json.load(sys.stdin), threads), sys.stdout)
