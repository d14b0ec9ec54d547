// Moving four bytes is quicker than moving three, so only the last sample is moved exactly.

#include "int24.h"

#include <string.h>

static inline void widen_one(const uint8_t *packed, size_t readable, bool big_endian,
                             uint8_t *wide) {
    uint32_t word = 0;
    memcpy(&word, packed, readable);
    int32_t sample = (int32_t)(big_endian ? __builtin_bswap32(word) : word << 8) >> 8;
    memcpy(wide, &sample, sizeof sample);
}

void widen_int24(const uint8_t *packed, size_t count, bool big_endian, uint8_t *wide) {
#pragma GCC unroll 4
    for (; count > 1; count--, packed += 3, wide += 4)
        widen_one(packed, 4, big_endian, wide);
    if (count)
        widen_one(packed, 3, big_endian, wide);
}

static inline void narrow_one(const uint8_t *wide, bool big_endian, uint8_t *packed,
                              size_t writable) {
    uint32_t word;
    memcpy(&word, wide, sizeof word);
    word = big_endian ? __builtin_bswap32(word << 8) : word;
    memcpy(packed, &word, writable);
}

void narrow_int24(const uint8_t *wide, size_t count, bool big_endian, uint8_t *packed) {
#pragma GCC unroll 4
    for (; count > 1; count--, packed += 3, wide += 4)
        narrow_one(wide, big_endian, packed, 4);
    if (count)
        narrow_one(wide, big_endian, packed, 3);
}
