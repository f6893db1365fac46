{
  "targets": [
    {
      "target_name": "wanopt",
      "sources": [
        "c/addon.c",
        "c/bind-loops.c",
        "c/crc32c.c",
        "c/cut.c",
        "c/datagram.c",
        "c/lookup.c",
        "c/lz4.c",
        "c/match.c",
        "c/memory.c",
        "c/pages.c",
        "c/poll.c",
        "c/record.c",
        "c/seal.c",
        "c/sign.c",
        "c/socket.c",
        "c/tls.c"
      ],
      "defines": ["_GNU_SOURCE", "NAPI_VERSION=8"],
      "cflags": ["-O3", "-std=gnu11", "-Wall", "-Wextra", "-Wno-psabi", "-fvisibility=hidden"]
    }
  ]
}
