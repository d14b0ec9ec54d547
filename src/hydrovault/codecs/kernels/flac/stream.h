// FLAC's own bit order: fields are packed from the highest bit of each byte downwards.
//
// As in bits.h, neither side ever leaves its buffer, and a caller checks once after many fields.

#pragma once

#include "bits.h"

#define INLINE static inline __attribute__((always_inline))

// The most bits that one step reads or writes.
enum { WORD_BITS = 56 };

typedef struct {
    const uint8_t *data;
    size_t size;
    size_t position; // in bits; it runs on past the end, where zeros are read
} Input;

INLINE bool input_overran(const Input *input) {
    return input->position > 8 * input->size;
}

// The next WORD_BITS or more, at the top of the word.
INLINE uint64_t look(const Input *input) {
    size_t byte = input->position / 8;
    uint64_t word = 0;
    if (__builtin_expect(byte + 8 <= input->size, true))
        memcpy(&word, input->data + byte, 8);
    else
        for (size_t at = byte; at < input->size; at++)
            word |= (uint64_t)input->data[at] << 8 * (at - byte);
    return __builtin_bswap64(word) << input->position % 8;
}

INLINE uint64_t take(Input *input, int count) {
    uint64_t value = look(input) >> 1 >> (63 - count);
    input->position += count;
    return value;
}

INLINE int64_t take_signed(Input *input, int count) {
    uint64_t value = take(input, count), sign = (uint64_t)1 << count >> 1;
    return (int64_t)((value ^ sign) - sign);
}

// Counts the zeros before the next one.
INLINE uint64_t take_unary(Input *input) {
    size_t start = input->position;
    while (!(look(input) >> (64 - WORD_BITS))) {
        input->position += WORD_BITS;
        if (input_overran(input))
            return 0;
    }
    input->position += __builtin_clzll(look(input)) + 1;
    return input->position - start - 1;
}

typedef struct {
    uint8_t *data;
    size_t size;
    size_t position; // in bits; it runs on past the end, where nothing is written
    uint64_t recent; // the latest bits, at the bottom
} Output;

INLINE bool output_overran(const Output *output) {
    return output->position > 8 * output->size;
}

// Writes a value that fits in `count` bits. May clear the seven bytes that follow.
INLINE void put(Output *output, uint64_t value, int count) {
    size_t byte = output->position / 8;
    output->recent = output->recent << count | value;
    uint64_t word = __builtin_bswap64(output->recent << (-(output->position % 8 + count) & 63));
    if (__builtin_expect(byte + 8 <= output->size, true))
        memcpy(output->data + byte, &word, 8);
    else
        for (size_t at = byte; at < output->size; at++)
            output->data[at] = (uint8_t)(word >> 8 * (at - byte));
    output->position += count;
}

INLINE void put_signed(Output *output, int64_t value, int count) {
    put(output, (uint64_t)value & low_mask(count), count);
}

INLINE void put_unary(Output *output, uint64_t zeros) {
    for (; zeros >= WORD_BITS && !output_overran(output); zeros -= WORD_BITS)
        put(output, 0, WORD_BITS);
    put(output, 1, (int)(zeros % WORD_BITS) + 1);
}
