#include "loops.h"

#define POLYNOMIAL 0x82f63b78u
enum { STRIPE = 1024 };

static uint32_t by_byte[256];
// What each byte of the register becomes after STRIPE zero bytes.
static uint32_t past_stripe[4][256];

static uint32_t portable(uint32_t crc, const uint8_t *bytes, size_t length) {
  while (length--) crc = crc >> 8 ^ by_byte[(crc ^ *bytes++) & 255];
  return crc;
}

__attribute__((constructor)) static void fill_tables(void) {
  static const uint8_t zeros[STRIPE];
  for (uint32_t byte = 0; byte < 256; byte++) {
    uint32_t crc = byte;
    for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? POLYNOMIAL : 0);
    by_byte[byte] = crc;
  }
  for (int bit = 0; bit < 32; bit++) {
    uint32_t image = portable(1u << bit, zeros, STRIPE);
    for (int byte = 0; byte < 256; byte++) past_stripe[bit / 8][byte] ^= byte >> bit % 8 & 1 ? image : 0;
  }
}

#ifdef __x86_64__
static inline uint32_t skip_stripe(uint32_t crc) {
  return past_stripe[0][crc & 255] ^ past_stripe[1][crc >> 8 & 255] ^ past_stripe[2][crc >> 16 & 255] ^
         past_stripe[3][crc >> 24];
}

// The instruction takes three cycles and starts one each cycle, so three stripes run side by side.
__attribute__((target("sse4.2"))) static uint32_t hardware(uint32_t crc, const uint8_t *bytes, size_t length) {
  for (; length >= 3 * STRIPE; length -= 3 * STRIPE, bytes += 3 * STRIPE) {
    uint64_t first = crc, second = 0, third = 0;
    for (size_t i = 0; i < STRIPE; i += 8) {
      first = __builtin_ia32_crc32di(first, load64(bytes + i));
      second = __builtin_ia32_crc32di(second, load64(bytes + STRIPE + i));
      third = __builtin_ia32_crc32di(third, load64(bytes + 2 * STRIPE + i));
    }
    crc = skip_stripe(skip_stripe(first) ^ second) ^ third;
  }
  for (; length >= 8; length -= 8, bytes += 8) crc = __builtin_ia32_crc32di(crc, load64(bytes));
  return portable(crc, bytes, length);
}
#endif

uint32_t crc32c(const uint8_t *bytes, size_t length, uint32_t seed) {
#ifdef __x86_64__
  if (__builtin_cpu_supports("sse4.2")) return ~hardware(~seed, bytes, length);
#endif
  return ~portable(~seed, bytes, length);
}
