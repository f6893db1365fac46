"""connects.py HOST PORT PER_SECOND SECONDS: opens connections at a steady rate, and prints what became of each as JSON."""
import errno
import json
import select
import socket
import struct
import sys
import time

host, port, per_second, seconds = sys.argv[1], int(sys.argv[2]), float(sys.argv[3]), float(sys.argv[4])
TIMEOUT_SECONDS = 8
total = int(per_second * seconds)
family = socket.AF_INET6 if ":" in host else socket.AF_INET
poller = select.epoll()
pending = {}
waits_ms = []
refused = 0
opened = 0
start = time.monotonic()

while (opened < total or pending) and time.monotonic() - start < seconds + TIMEOUT_SECONDS:
    for _ in range(min(total, int((time.monotonic() - start) * per_second) + 1, opened + 50) - opened):
        client = socket.socket(family, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        pending[client.fileno()] = (client, time.monotonic())
        client.connect_ex((host, port))
        poller.register(client, select.EPOLLOUT)
        opened += 1
    for descriptor, _ in poller.poll(0.002):
        client, began = pending.pop(descriptor)
        waits_ms.append(1000 * (time.monotonic() - began))
        refused += client.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == errno.ECONNREFUSED
        client.close()

print(json.dumps({
    "opened": opened,
    "refused": refused,
    "unanswered": len(pending),
    "longestMs": max(waits_ms, default=0),
    "seconds": time.monotonic() - start,
}))
