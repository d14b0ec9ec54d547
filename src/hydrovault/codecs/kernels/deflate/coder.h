// An adaptive binary arithmetic coder that runs either way, so that each model is written once.
//
// Every function takes the value to write, which a decoder ignores, and returns the value coded.
// Probabilities have 32 bits, since a good prediction holds for a million tokens on end.

#pragma once

#include "bits.h"

enum { SLOWEST_SHIFT = 9, NUMBER_WIDTH_BITS = 5 };

// All zeros is a context that has seen nothing.
typedef struct {
    int32_t lean; // the probability of a one, in units of 2^-32, less a half
    uint32_t seen;
} Context;

typedef struct {
    Context widths[1 << NUMBER_WIDTH_BITS], bits[1 << NUMBER_WIDTH_BITS][1 << NUMBER_WIDTH_BITS];
} NumberContexts;

typedef struct {
    uint8_t *output; // null in a decoder
    const uint8_t *input;
    size_t size, position; // the position runs on past the size
    uint32_t low, high, code;
    bool failed; // set by a model that meets an impossible value
} Coder;

static inline void shift_byte(Coder *coder) {
    bool is_inside = coder->position < coder->size;
    if (!coder->output)
        coder->code = coder->code << 8 | (is_inside ? coder->input[coder->position] : 0);
    else if (is_inside)
        coder->output[coder->position] = coder->high >> 24;
    coder->position++;
    coder->low <<= 8;
    coder->high = coder->high << 8 | 0xFF;
}

static inline Coder open_encoder(uint8_t *output, size_t size) {
    return (Coder){.output = output, .size = size, .high = UINT32_MAX};
}

static inline Coder open_decoder(const uint8_t *input, size_t size) {
    Coder coder = {.input = input, .size = size, .high = UINT32_MAX};
    while (coder.position < 4)
        shift_byte(&coder);
    return coder;
}

static inline void close_encoder(Coder *coder) {
    for (int count = 0; count < 4; count++)
        shift_byte(coder);
}

static inline bool is_going(const Coder *coder) {
    return !coder->failed && coder->position <= coder->size;
}

static inline bool code_bit(Coder *coder, Context *context, bool bit) {
    uint32_t one = (uint32_t)context->lean ^ 1u << 31;
    uint32_t middle = coder->low + ((uint64_t)(coder->high - coder->low) * (one >> 16 | 1) >> 16);
    if (!coder->output)
        bit = coder->code <= middle;
    int shift = bit_length(context->seen + 1);
    context->seen += shift < SLOWEST_SHIFT;
    if (bit) {
        coder->high = middle;
        one += ~one >> shift;
    } else {
        coder->low = middle + 1;
        one -= one >> shift;
    }
    context->lean = (int32_t)(one ^ 1u << 31);
    while ((coder->low ^ coder->high) >> 24 == 0)
        shift_byte(coder);
    return bit;
}

// The low `width` bits of a value, highest first, in 2^width contexts.
static inline int code_tree(Coder *coder, Context *contexts, int width, int value) {
    int node = 1;
    for (int place = width - 1; place >= 0; place--)
        node = 2 * node + code_bit(coder, contexts + node, value >> place & 1);
    return node - (1 << width);
}

// A number below 2^31: its width, and then the bits below its highest.
static inline uint32_t code_number(Coder *coder, NumberContexts *contexts, uint32_t value) {
    int width = code_tree(coder, contexts->widths, NUMBER_WIDTH_BITS, bit_length(value));
    uint32_t number = width > 0;
    for (int place = width - 2; place >= 0; place--)
        number = 2 * number + code_bit(coder, &contexts->bits[width][place], value >> place & 1);
    return number;
}

// Whether a value differs from its prediction, and if so by how much, modulo 2^width.
static inline int code_correction(Coder *coder, Context *differs, Context *tree, int width,
                                  int predicted, int value) {
    if (!code_bit(coder, differs, value != predicted))
        return predicted;
    return (predicted + code_tree(coder, tree, width, value - predicted)) & low_mask(width);
}
