#include "fragment.h"

#include <net/ethernet.h>
#include <netinet/in.h>
#include <string.h>

enum { IPV4_BYTES = 20, IPV6_BYTES = 40, FRAGMENT_HEADER_BYTES = 8, IPV4_MORE = 0x2000, IPV6_MORE = 1 };

static unsigned get16(const uint8_t *at) { return at[0] << 8 | at[1]; }

static void put16(uint8_t *at, unsigned value) {
  at[0] = value >> 8;
  at[1] = value;
}

/* Each turns the packet's own header into that of one fragment, and returns its length. */
static size_t ipv4_header(uint8_t *ip, unsigned id, size_t offset, size_t bytes, int more) {
  put16(ip + 2, IPV4_BYTES + bytes);
  put16(ip + 4, id);
  put16(ip + 6, offset / 8 | (more ? IPV4_MORE : 0));
  put16(ip + 10, 0);
  unsigned sum = 0;
  for (int at = 0; at < IPV4_BYTES; at += 2) sum += get16(ip + at);
  while (sum >> 16) sum = (sum & 0xffff) + (sum >> 16);
  put16(ip + 10, ~sum);
  return IPV4_BYTES;
}

static size_t ipv6_header(uint8_t *ip, unsigned id, size_t offset, size_t bytes, int more) {
  uint8_t *extension = ip + IPV6_BYTES;
  put16(ip + 4, FRAGMENT_HEADER_BYTES + bytes);
  ip[6] = IPPROTO_FRAGMENT;
  put16(extension, IPPROTO_TCP << 8);
  put16(extension + 2, offset | (more ? IPV6_MORE : 0));
  put16(extension + 4, id >> 16);
  put16(extension + 6, id);
  return IPV6_BYTES + FRAGMENT_HEADER_BYTES;
}

void fragment_tcp(const uint8_t *frame, size_t bytes, size_t piece_bytes, frame_sink sink, void *context) {
  static unsigned id;
  const uint8_t *ip = frame + ETHER_HDR_LEN;
  int is_long = piece_bytes && bytes > ETHER_HDR_LEN + IPV6_BYTES + piece_bytes;
  int is_ipv4 = is_long && get16(ip - 2) == ETHERTYPE_IP && ip[0] == 0x45 && ip[9] == IPPROTO_TCP;
  int is_ipv6 = is_long && get16(ip - 2) == ETHERTYPE_IPV6 && ip[6] == IPPROTO_TCP;
  if (!is_ipv4 && !is_ipv6) {
    sink(context, frame, bytes);
    return;
  }

  size_t headers_bytes = ETHER_HDR_LEN + (is_ipv4 ? IPV4_BYTES : IPV6_BYTES);
  size_t segment_bytes = bytes - headers_bytes;
  id++;
  for (size_t offset = 0; offset < segment_bytes; offset += piece_bytes) {
    uint8_t piece[MAX_FRAME_BYTES + FRAGMENT_HEADER_BYTES];
    int more = segment_bytes - offset > piece_bytes;
    size_t taken = more ? piece_bytes : segment_bytes - offset;
    memcpy(piece, frame, headers_bytes);
    size_t at = ETHER_HDR_LEN + (is_ipv4 ? ipv4_header : ipv6_header)(piece + ETHER_HDR_LEN, id, offset, taken, more);
    memcpy(piece + at, frame + headers_bytes + offset, taken);
    sink(context, piece, at + taken);
  }
}
