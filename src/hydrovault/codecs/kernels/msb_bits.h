// Bits packed from the highest bit of each byte downwards, as FLAC, X3 and the papers' tables
// have them. bits.h packs the other way.
//
// Neither side ever leaves its buffer. Each notes a failure and carries on harmlessly, so a caller
// checks once at the end.

#pragma once

#include "bits.h"

#define INLINE static inline __attribute__((always_inline))

// The most bits that one step reads or writes.
enum { WORD_BITS = 56 };

// A writer without a buffer only counts.
typedef struct {
    uint8_t *data;
    size_t size;
    size_t position; // in bits; it runs on past the end, where nothing is written
    uint64_t recent; // the latest bits, at the bottom
} MsbWriter;

INLINE bool has_written_too_much(const MsbWriter *writer) {
    return writer->position > 8 * writer->size;
}

// Writes a value that fits in `count` bits. May clear the seven bytes that follow.
INLINE void put_bits(MsbWriter *writer, uint64_t value, int count) {
    size_t byte = writer->position / 8;
    writer->recent = writer->recent << count | value;
    uint64_t word = __builtin_bswap64(writer->recent << (-(writer->position % 8 + count) & 63));
    if (__builtin_expect(byte + 8 <= writer->size, true))
        memcpy(writer->data + byte, &word, 8);
    else
        for (size_t at = byte; at < writer->size; at++)
            writer->data[at] = (uint8_t)(word >> 8 * (at - byte));
    writer->position += count;
}

INLINE void put_signed(MsbWriter *writer, int64_t value, int count) {
    put_bits(writer, (uint64_t)value & low_mask(count), count);
}

// So many zeros, then a one.
INLINE void put_unary(MsbWriter *writer, uint64_t zeros) {
    for (; zeros >= WORD_BITS && !has_written_too_much(writer); zeros -= WORD_BITS)
        put_bits(writer, 0, WORD_BITS);
    put_bits(writer, 1, (int)(zeros % WORD_BITS) + 1);
}

INLINE void pad_to(MsbWriter *writer, int multiple_of_bits) {
    put_bits(writer, 0, -writer->position % multiple_of_bits);
}

typedef struct {
    const uint8_t *data;
    size_t size;
    size_t position; // in bits; it runs on past the end
    bool failed;
} MsbReader;

INLINE bool has_read_too_far(const MsbReader *reader) {
    return reader->position > 8 * reader->size;
}

// The next WORD_BITS or more, at the top of the word, with zeros past the end.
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

INLINE uint64_t take_bits(MsbReader *reader, int count) {
    uint64_t value = top_bits(look_ahead(reader), count);
    reader->position += count;
    return value;
}

INLINE int64_t take_signed(MsbReader *reader, int count) {
    uint64_t value = take_bits(reader, count), sign = (uint64_t)1 << count >> 1;
    return (int64_t)((value ^ sign) - sign);
}

// Counts the zeros before the next one.
INLINE uint64_t take_unary(MsbReader *reader) {
    size_t start = reader->position;
    while (!top_bits(look_ahead(reader), WORD_BITS)) {
        reader->position += WORD_BITS;
        if (has_read_too_far(reader))
            return 0;
    }
    reader->position += leading_zeros(look_ahead(reader)) + 1;
    return reader->position - start - 1;
}

// Passes on a field that lies in [low, high]. Any other fails the reader and reads as `low`.
INLINE int checked(MsbReader *reader, int value, int low, int high) {
    if (__builtin_expect(low <= value && value <= high, true))
        return value;
    reader->failed = true;
    return low;
}

INLINE bool is_sound(const MsbReader *reader) {
    return !reader->failed && !has_read_too_far(reader);
}

// The signed number in the low `bits` bits.
INLINE int32_t sign_extend(uint32_t value, int bits) {
    return (int32_t)(value << (32 - bits)) >> (32 - bits);
}
