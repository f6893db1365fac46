#include "loops.h"

// Over 16 bytes neither Adler sum reaches its modulus, so both are plain 16-bit sums. Each is put together from
// four sums over 4 bytes: no window depends on the one before it, and the compiler can use vector lanes.
VECTORIZED uint32_t roll(const uint8_t *restrict bytes, size_t count, uint32_t *restrict mixed) {
  uint16_t plain[ROLL_TILE + WINDOW], weighted[ROLL_TILE + WINDOW];
  for (size_t i = 0; i < count + WINDOW - 4; i++) {
    uint16_t one = bytes[i], two = one + bytes[i + 1], three = two + bytes[i + 2], four = three + bytes[i + 3];
    plain[i] = four;
    weighted[i] = one + two + three + four;
  }
  uint32_t least = UINT32_MAX;
  for (size_t i = 0; i < count; i++) {
    uint16_t one = plain[i], two = one + plain[i + 4], three = two + plain[i + 8];
    uint16_t a = 1 + three + plain[i + 12];
    uint16_t b = WINDOW + 4 * (one + two + three) + weighted[i] + weighted[i + 4] + weighted[i + 8] + weighted[i + 12];
    mixed[i] = ((uint32_t)b << 16 | a) * MIX;
    least = mixed[i] < least ? mixed[i] : least;
  }
  return least;
}

// The first end in [from, to] whose window falls under the threshold, or 0.
static size_t find_end(const uint8_t *bytes, size_t from, size_t to, uint32_t threshold) {
  enum { TILE = 500 };
  uint32_t mixed[TILE];
  for (size_t end = from; end <= to; end += TILE) {
    size_t count = to - end + 1 < TILE ? to - end + 1 : TILE;
    if (roll(bytes + end - WINDOW, count, mixed) >= threshold) continue;
    size_t i = 0;
    while (mixed[i] >= threshold) i++;
    return end + i;
  }
  return 0;
}

size_t cut(const uint8_t *bytes, size_t length, uint32_t mean, uint32_t *ends, size_t capacity) {
  size_t least = mean / 4, most = (size_t)mean * 4, count = 0;
  uint32_t threshold = UINT32_MAX / (mean - least);
  for (size_t start = 0; count < capacity && start + least <= length;) {
    size_t forced = start + most;
    size_t end = find_end(bytes, start + least, forced < length ? forced : length, threshold);
    if (!end && forced > length) break;
    ends[count++] = start = end ? end : forced;
  }
  return count;
}
