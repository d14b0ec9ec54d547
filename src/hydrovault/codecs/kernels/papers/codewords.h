// Single codewords that several coders share. A unary prefix is zeros, ended by a one.

#pragma once

#include "msb_bits.h"

// A quotient of `limit` or more is written as `limit` zeros and the value in `escape_bits` bits.
typedef struct {
    int order;
    uint32_t limit;
    int escape_bits;
} Rice;

enum { MAX_QUOTIENT = 24 };

INLINE uint32_t rice_bits(Rice rice, uint32_t value) {
    uint32_t quotient = value >> rice.order;
    return quotient < rice.limit ? quotient + 1 + rice.order : rice.limit + rice.escape_bits;
}

INLINE void put_rice(MsbWriter *writer, Rice rice, uint32_t value) {
    uint32_t quotient = value >> rice.order, stop_bit = 1u << rice.order;
    if (__builtin_expect(quotient < rice.limit, true))
        put_bits(writer, stop_bit | (value & (stop_bit - 1)), quotient + 1 + rice.order);
    else
        put_bits(writer, value, rice.limit + rice.escape_bits);
}

INLINE uint32_t take_rice(MsbReader *reader, Rice rice) {
    uint64_t word = look_ahead(reader);
    uint32_t quotient = leading_zeros(word);
    if (__builtin_expect(quotient >= rice.limit, false))
        return take_bits(reader, rice.limit + rice.escape_bits);
    reader->position += quotient + 1 + rice.order;
    return quotient << rice.order | top_bits(word << (quotient + 1), rice.order);
}

INLINE uint32_t exp_golomb_bits(int order, uint32_t value) {
    return 2 * bit_length(value + ((uint64_t)1 << order)) - 1 - order;
}

INLINE void put_exp_golomb(MsbWriter *writer, int order, uint32_t value) {
    uint64_t sum = value + ((uint64_t)1 << order);
    int width = bit_length(sum);
    put_bits(writer, 0, width - 1 - order);
    put_bits(writer, sum, width);
}

INLINE uint32_t take_exp_golomb(MsbReader *reader, int order) {
    int zeros = checked(reader, leading_zeros(look_ahead(reader)), 0, 32 - order);
    reader->position += zeros;
    return take_bits(reader, zeros + 1 + order) - ((uint64_t)1 << order);
}
