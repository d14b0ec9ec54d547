// Bits packed from the highest bit of each byte downwards, as X3 files and the papers' tables
// have them. bits.h packs the other way.
//
// Neither side ever leaves its buffer. Each notes a failure and carries on harmlessly, so a caller
// checks once at the end.

#pragma once

#include "bits.h"

#define INLINE static inline __attribute__((always_inline))

enum { WRITER_SLACK_BYTES = 16 };

typedef struct {
    uint8_t *data;
    size_t limit; // the buffer has WRITER_SLACK_BYTES more
    size_t size;  // whole bytes written; it stops at the limit
    uint64_t pending;
    int pending_bits;
} MsbWriter;

// Writes at most 56 bits. `value` must fit in them.
INLINE void put_bits(MsbWriter *restrict writer, uint64_t value, int count) {
    writer->pending = writer->pending << count | value;
    int held = writer->pending_bits + count;
    uint64_t word = __builtin_bswap64(writer->pending << (-held & 63));
    memcpy(writer->data + writer->size, &word, 8);
    size_t size = writer->size + (held >> 3);
    writer->size = size < writer->limit ? size : writer->limit;
    writer->pending_bits = held & 7;
}

INLINE void pad_to_byte(MsbWriter *writer) {
    put_bits(writer, 0, -writer->pending_bits & 7);
}

typedef struct {
    const uint8_t *data;
    size_t size;
    size_t position; // in bits; it runs on past the end
    bool failed;
} MsbReader;

// The next 57 bits or more, at the top of the word, with zeros past the end.
INLINE uint64_t look_ahead(const MsbReader *reader) {
    size_t byte = reader->position / 8;
    uint64_t word = 0;
    if (__builtin_expect(byte + 8 <= reader->size, true))
        memcpy(&word, reader->data + byte, 8);
    else
        for (size_t at = reader->size; at > byte; at--)
            word = word << 8 | reader->data[at - 1];
    return __builtin_bswap64(word) << reader->position % 8;
}

INLINE uint64_t top_bits(uint64_t word, int count) {
    return word >> 1 >> (63 - count);
}

INLINE int leading_zeros(uint64_t word) {
    return __builtin_clzll(word | 1);
}

// Reads at most 56 bits.
INLINE uint64_t take_bits(MsbReader *reader, int count) {
    uint64_t value = top_bits(look_ahead(reader), count);
    reader->position += count;
    return value;
}

// Passes on a field that lies in [low, high]. Any other fails the reader and reads as `low`.
INLINE int checked(MsbReader *reader, int value, int low, int high) {
    if (__builtin_expect(low <= value && value <= high, true))
        return value;
    reader->failed = true;
    return low;
}

INLINE bool is_sound(const MsbReader *reader) {
    return !reader->failed && reader->position <= 8 * reader->size;
}

// The signed number in the low `bits` bits.
INLINE int32_t sign_extend(uint32_t value, int bits) {
    return (int32_t)(value << (32 - bits)) >> (32 - bits);
}
