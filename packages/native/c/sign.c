#include "loops.h"

enum { LANES = 16, CHUNK = 64, ADLER_MODULUS = 65521 };
typedef uint32_t Lanes __attribute__((vector_size(4 * LANES)));

VECTORIZED static uint32_t adler32(const uint8_t *bytes, size_t length) {
  enum { ROW = 64, MAX_ROWS = 1024 };
  uint64_t a = 1, b = 0;
  while (length >= ROW) {
    size_t rows = length / ROW < MAX_ROWS ? length / ROW : MAX_ROWS;
    uint32_t sums[ROW] = {0}, running[ROW] = {0};
    for (size_t row = 0; row < rows; row++, bytes += ROW) {
      for (size_t i = 0; i < ROW; i++) running[i] += sums[i] += bytes[i];
    }
    b += a * rows * ROW;
    for (size_t i = 0; i < ROW; i++) {
      a += sums[i];
      b += (uint64_t)running[i] * ROW - (uint64_t)sums[i] * i;
    }
    a %= ADLER_MODULUS;
    b %= ADLER_MODULUS;
    length -= rows * ROW;
  }
  while (length--) b += a += *bytes++;
  return (uint32_t)(b % ADLER_MODULUS) << 16 | (uint32_t)(a % ADLER_MODULUS);
}

// RFC 1321, section 3.4: the integer part of 2^32 * |sin(i + 1)|.
static const uint32_t SINES[64] = {
    0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
    0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
    0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
    0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
    0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
    0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
    0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
    0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391};
static const uint8_t SHIFTS[4][4] = {{7, 12, 17, 22}, {5, 9, 14, 20}, {4, 11, 16, 23}, {6, 10, 15, 21}};
static const uint32_t MD5_START[4] = {0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476};

// Takes one 64-byte chunk of each of 16 different messages.
VECTORIZED static void md5_chunks(Lanes state[4], const uint8_t *const chunks[LANES]) {
  Lanes words[16];
  for (int lane = 0; lane < LANES; lane++) {
    for (int i = 0; i < 16; i++) {
      uint32_t word;
      memcpy(&word, chunks[lane] + 4 * i, 4);
      words[i][lane] = word;
    }
  }
  Lanes a = state[0], b = state[1], c = state[2], d = state[3];
#pragma GCC unroll 64
  for (int i = 0; i < 64; i++) {
    int round = i / 16, shift = SHIFTS[round][i % 4];
    int word = (round == 0 ? i : round == 1 ? 5 * i + 1 : round == 2 ? 3 * i + 5 : 7 * i) % 16;
    Lanes sum = a + SINES[i] + words[word];
    sum += round == 0 ? d ^ (b & (c ^ d)) : round == 1 ? c ^ (d & (b ^ c)) : round == 2 ? b ^ c ^ d : c ^ (b | ~d);
    a = d;
    d = c;
    c = b;
    b += sum << shift | sum >> (32 - shift);
  }
  state[0] += a;
  state[1] += b;
  state[2] += c;
  state[3] += d;
}

typedef struct {
  uint8_t *digest; // NULL while the lane is idle
  const uint8_t *next;
  size_t chunks_left, padded_chunks;
  uint8_t padded[2 * CHUNK]; // the block's last bytes, with MD5's padding
} Lane;

static void load(Lane *lane, const uint8_t *block, size_t length, uint8_t *digest) {
  size_t rest = length % CHUNK;
  uint64_t bits = (uint64_t)length * 8;
  lane->digest = digest;
  lane->next = block;
  lane->padded_chunks = rest < CHUNK - 8 ? 1 : 2;
  lane->chunks_left = length / CHUNK + lane->padded_chunks;
  memset(lane->padded, 0, sizeof lane->padded);
  memcpy(lane->padded, block + length - rest, rest);
  lane->padded[rest] = 0x80;
  memcpy(lane->padded + lane->padded_chunks * CHUNK - 8, &bits, 8);
}

// MD5 is serial within a block, so 16 blocks run side by side, and a lane that finishes takes the next block.
void sign(const uint8_t *bytes, const uint32_t *ends, size_t count, uint8_t *signatures) {
  Lane lanes[LANES] = {0};
  Lanes state[4] = {0};
  const uint8_t *chunks[LANES];
  for (size_t started = 0, finished = 0; finished < count;) {
    for (int i = 0; i < LANES; i++) {
      Lane *lane = &lanes[i];
      if (!lane->digest && started < count) {
        size_t start = started ? ends[started - 1] : 0, length = ends[started] - start;
        uint8_t *signature = signatures + SIGNATURE_BYTES * started++;
        uint32_t adler = adler32(bytes + start, length);
        memcpy(signature, &adler, 4);
        load(lane, bytes + start, length, signature + 4);
        for (int word = 0; word < 4; word++) state[word][i] = MD5_START[word];
      }
      if (!lane->digest || lane->chunks_left == lane->padded_chunks) lane->next = lane->padded;
      chunks[i] = lane->next;
      lane->next += CHUNK;
    }
    md5_chunks(state, chunks);
    for (int i = 0; i < LANES; i++) {
      Lane *lane = &lanes[i];
      if (!lane->digest || --lane->chunks_left) continue;
      uint32_t digest[4] = {state[0][i], state[1][i], state[2][i], state[3][i]};
      memcpy(lane->digest, digest, sizeof digest);
      lane->digest = NULL;
      finished++;
    }
  }
}
