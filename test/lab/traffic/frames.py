"""Sends or captures raw Ethernet frames, as lines of hex.

frames.py send INTERFACE             sends each line of stdin
frames.py capture INTERFACE SOURCE   prints "ready", then each frame that comes in from that MAC address
"""

import socket
import struct
import sys

ETH_P_ALL = 3
SOL_PACKET = 263
PACKET_AUXDATA = 8
TP_STATUS_VLAN_VALID = 0x10
AUXDATA = struct.Struct("IIIHHHH")


def send(wire):
    for line in sys.stdin:
        wire.send(bytes.fromhex(line))


def capture(wire, source):
    wire.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    print("ready", flush=True)
    while True:
        frame, notes, _, address = wire.recvmsg(65536, socket.CMSG_SPACE(AUXDATA.size))
        if address[2] == socket.PACKET_OUTGOING or frame[6:12] != bytes.fromhex(source):
            continue
        # The kernel takes the outer VLAN tag off, and reports it apart.
        status, *_, tag, tag_type = AUXDATA.unpack(notes[0][2])
        if status & TP_STATUS_VLAN_VALID:
            frame = frame[:12] + struct.pack("!HH", tag_type, tag) + frame[12:]
        print(frame.hex(), flush=True)


action, interface, *arguments = sys.argv[1:]
with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
    wire.bind((interface, ETH_P_ALL))
    {"send": send, "capture": capture}[action](wire, *arguments)
