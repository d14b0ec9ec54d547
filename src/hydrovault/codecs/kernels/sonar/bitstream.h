// Fields of up to 32 bits, lowest bit first, and Elias gamma codes.
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the kernels load little-endian words");

// A writer stores whole words, so its buffer needs this much room past the last byte.
enum { WRITER_SLACK = 8 };

typedef struct {
    uint8_t *next;
    uint64_t pending;
    unsigned pending_bits;
} BitWriter;

// Past the end a reader gives zeros, and `overran` tells.
typedef struct {
    const uint8_t *bytes;
    size_t size, position_bits;
} BitReader;

static inline int bit_length(uint32_t value) {
    return 63 - __builtin_clzll(2ull * value + 1);
}
static inline uint32_t fold_sign(int32_t value) {
    return (uint32_t)value << 1 ^ (value >> 31);
}
static inline int32_t unfold_sign(uint32_t value) {
    return value >> 1 ^ -(value & 1);
}

static inline void write_bits(BitWriter *out, uint32_t value, unsigned bits) {
    out->pending |= (value & ((1ull << bits) - 1)) << out->pending_bits;
    out->pending_bits += bits;
    memcpy(out->next, &out->pending, 8);
    out->next += out->pending_bits >> 3;
    out->pending >>= out->pending_bits & ~7u;
    out->pending_bits &= 7;
}

static inline void align_writer(BitWriter *out) {
    write_bits(out, 0, -out->pending_bits & 7);
}

static inline void write_gamma(BitWriter *out, uint32_t value) {
    int low_bits = bit_length((value + 1) >> 1);
    write_bits(out, 1u << low_bits, low_bits + 1);
    write_bits(out, value + 1, low_bits);
}

static inline uint32_t peek_bits(const BitReader *in) {
    size_t at = in->position_bits >> 3;
    uint64_t word = 0;
    if (at + 8 <= in->size)
        memcpy(&word, in->bytes + at, 8);
    else if (at < in->size)
        memcpy(&word, in->bytes + at, in->size - at);
    return (uint32_t)(word >> (in->position_bits & 7));
}

static inline uint32_t read_bits(BitReader *in, unsigned bits) {
    uint32_t value = peek_bits(in) & ((1ull << bits) - 1);
    in->position_bits += bits;
    return value;
}

static inline uint32_t read_gamma(BitReader *in) {
    int low_bits = __builtin_ctz(peek_bits(in) | 1u << 31);
    in->position_bits += low_bits + 1;
    return (1u << low_bits | read_bits(in, low_bits)) - 1;
}

static inline bool overran(const BitReader *in) {
    return in->position_bits > 8 * in->size;
}
