// Unaligned numbers in either byte order.

#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

static inline uint64_t load(const uint8_t *bytes, int width, bool is_big) {
    uint64_t value = 0;
    for (int place = 0; place < width; place++)
        value |= (uint64_t)bytes[place] << 8 * (is_big ? width - 1 - place : place);
    return value;
}

// Flips the bits of a stored number that are set in `value`.
static inline void flip(uint8_t *bytes, int width, bool is_big, uint64_t value) {
    for (int place = 0; place < width; place++)
        bytes[place] ^= (uint8_t)(value >> 8 * (is_big ? width - 1 - place : place));
}

// The lowest `bits` bits as a signed number, modulo 2^32.
static inline uint32_t sign_extended(uint32_t value, int bits) {
    return (uint32_t)((int32_t)(value << (32 - bits)) >> (32 - bits));
}
