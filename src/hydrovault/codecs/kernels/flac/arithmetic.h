// A binary arithmetic coder with odds that adapt, which runs in either direction.
//
// Each function takes the value to write and returns the value that was written or read. A model
// is then one piece of code, and its encoder and decoder cannot drift apart.

#pragma once

#include "bits.h"

enum { EVEN_ODDS = 1 << 15, MEMORY = 254, TREE_BITS = 6 };

typedef struct {
    const uint8_t *input; // null when encoding
    uint8_t *output;
    size_t size;
    size_t position; // in bytes; it runs on past the size
    uint32_t low, high, code;
} Coder;

// Zeroed memory is a model that has seen nothing.
typedef struct {
    int16_t lean; // the chance of a one, in 65536ths, less EVEN_ODDS
    uint8_t seen;
} Odds;

typedef struct {
    Odds nodes[1 << TREE_BITS];
} Tree;

// A value that usually is what it was the time before.
typedef struct {
    int last;
    Odds is_expected;
    Tree others;
} Field;

static inline void shift_byte(Coder *coder) {
    bool is_inside = coder->position < coder->size;
    if (coder->input)
        coder->code = coder->code << 8 | (is_inside ? coder->input[coder->position] : 0);
    else if (is_inside)
        coder->output[coder->position] = (uint8_t)(coder->low >> 24);
    coder->position++;
    coder->low <<= 8;
    coder->high = coder->high << 8 | 0xFF;
}

// Opens a decoder, or closes an encoder. Either way the whole state passes through the bytes.
static inline void shift_state(Coder *coder) {
    for (int byte = 0; byte < 4; byte++)
        shift_byte(coder);
}

static inline bool code_bit_at(Coder *coder, uint32_t chance, bool bit) {
    uint32_t middle = coder->low + (uint32_t)((uint64_t)(coder->high - coder->low) * chance >> 16);
    if (coder->input)
        bit = coder->code <= middle;
    coder->high = bit ? middle : coder->high;
    coder->low = bit ? coder->low : middle + 1;
    while ((coder->low ^ coder->high) >> 24 == 0)
        shift_byte(coder);
    return bit;
}

// The odds are the share of ones so far, and later of about the last MEMORY bits.
static inline bool code_bit(Coder *coder, Odds *odds, bool bit) {
    bit = code_bit_at(coder, EVEN_ODDS + odds->lean, bit);
    odds->lean += ((bit ? INT16_MAX : -INT16_MAX) - odds->lean) / (odds->seen + 2);
    odds->seen += odds->seen < MEMORY;
    return bit;
}

static inline uint64_t code_raw(Coder *coder, int bits, uint64_t value) {
    uint64_t coded = 0;
    while (bits--)
        coded = coded << 1 | code_bit_at(coder, EVEN_ODDS, value >> bits & 1);
    return coded;
}

// The top TREE_BITS are learnt, and any below them are raw.
static inline int code_tree(Coder *coder, Tree *tree, int bits, int value) {
    int raw_bits = bits > TREE_BITS ? bits - TREE_BITS : 0, node = 1;
    for (int bit = bits - 1; bit >= raw_bits; bit--)
        node = node << 1 | code_bit(coder, &tree->nodes[node], value >> bit & 1);
    return (int)((node << raw_bits | code_raw(coder, raw_bits, value)) & low_mask(bits));
}

static inline int code_unless(Coder *coder, Field *field, int expected, int bits, int value) {
    return code_bit(coder, &field->is_expected, value == expected)
               ? expected
               : code_tree(coder, &field->others, bits, value);
}

// Codes `*value` in place. A field of no bits is zero and costs nothing.
static inline void code_field(Coder *coder, Field *field, int bits, int *value) {
    int expected = field->last & (int)low_mask(bits);
    *value = bits ? (field->last = code_unless(coder, field, expected, bits, *value)) : 0;
}
