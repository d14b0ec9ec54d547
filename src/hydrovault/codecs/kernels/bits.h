// The bit reader and the bit writer. Fields are packed from the lowest bit of each byte upwards.
//
// Neither ever leaves its buffer. Each notes a failure and carries on harmlessly, so a caller
// checks once after a run of fields and not after each.

#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The kernels need a little-endian processor."
#endif

static inline int bit_length(uint64_t value) {
    return value ? 64 - __builtin_clzll(value) : 0;
}

static inline uint64_t low_mask(int count) {
    return ((uint64_t)1 << count) - 1;
}

// 0, -1, 1, -2 ... become 0, 1, 2, 3 ...
static inline uint32_t zigzag(int32_t value) {
    return ((uint32_t)value << 1) ^ (uint32_t)(value >> 31);
}

static inline int32_t unzigzag(uint32_t code) {
    return (int32_t)((code >> 1) ^ -(code & 1));
}

// A writer without a buffer only counts, which is how an encoder prices a choice.
typedef struct {
    uint8_t *data;
    size_t capacity;
    size_t position; // in bits; it runs on past the capacity
    uint64_t partial_byte;
} BitWriter;

static inline size_t bytes_written(const BitWriter *writer) {
    return (writer->position + 7) / 8;
}

static inline bool writer_overflowed(const BitWriter *writer) {
    return bytes_written(writer) > writer->capacity;
}

// Writes the low `count` bits of `value`, at most 56. May clear the seven bytes that follow.
static inline void write_bits(BitWriter *writer, uint64_t value, int count) {
    size_t byte = writer->position / 8;
    int used = writer->position % 8;
    uint64_t word = writer->partial_byte | (value & low_mask(count)) << used;
    if (byte + 8 <= writer->capacity)
        memcpy(writer->data + byte, &word, 8);
    else if (byte < writer->capacity)
        memcpy(writer->data + byte, &word, writer->capacity - byte);
    writer->partial_byte = word >> ((used + count) & ~7);
    writer->position += count;
}

// Exp-Golomb: as many zeros as value + 2^order has bits beyond order + 1, a one, then that sum
// without its top bit.
static inline void write_exp_golomb(BitWriter *writer, uint32_t value, int order) {
    uint64_t sum = value + ((uint64_t)1 << order);
    int width = bit_length(sum) - 1;
    write_bits(writer, (uint64_t)1 << (width - order), width - order + 1);
    write_bits(writer, sum, width);
}

typedef struct {
    const uint8_t *data;
    size_t size;
    size_t position; // in bits
    bool failed;     // set by reading past the end, or by a caller that meets an invalid field
} BitReader;

static inline size_t bytes_read(const BitReader *reader) {
    return (reader->position + 7) / 8;
}

// The next 56 bits or more, with zeros past the end.
static inline uint64_t peek_bits(const BitReader *reader) {
    size_t byte = reader->position / 8;
    uint64_t word = 0;
    if (byte + 8 <= reader->size)
        memcpy(&word, reader->data + byte, 8);
    else if (byte < reader->size)
        memcpy(&word, reader->data + byte, reader->size - byte);
    return word >> reader->position % 8;
}

// Reads at most 56 bits.
static inline uint64_t read_bits(BitReader *reader, int count) {
    uint64_t value = peek_bits(reader) & low_mask(count);
    reader->position += count;
    reader->failed |= bytes_read(reader) > reader->size;
    return value;
}

// Passes on a field that lies in [low, high]. Any other fails the reader and reads as `low`.
static inline int64_t require_range(BitReader *reader, int64_t value, int64_t low, int64_t high) {
    if (low <= value && value <= high)
        return value;
    reader->failed = true;
    return low;
}

static inline uint32_t read_exp_golomb(BitReader *reader, int order) {
    int zeros = __builtin_ctzll(peek_bits(reader) | (uint64_t)1 << 55);
    int width = (int)require_range(reader, zeros + order, order, 32);
    read_bits(reader, width - order + 1);
    uint64_t sum = (uint64_t)1 << width | read_bits(reader, width);
    return (uint32_t)require_range(reader, (int64_t)sum - ((int64_t)1 << order), 0, UINT32_MAX);
}
