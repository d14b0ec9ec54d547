// Residuals of any size: a symbol for the magnitude, under rANS, and the low bits as they are.
//
// The context is the running level of the symbols before. A column is cut into stretches that are
// coded side by side, since within one stretch each symbol has to wait for the last.
#include <stdlib.h>

#include "rans.h"

enum {
    STRETCHES = 4,
    LEVELS = 1024,
    MAX_CONTEXTS = 16,
    RESIDUALS_PER_CONTEXT = 700, // Fewer would not pay for a table.
};

INLINE int low_bits_of_value(uint32_t folded) {
    return bit_length(folded | 4) - 3;
}
INLINE int low_bits_of_symbol(unsigned symbol) {
    return (symbol >> 2) - (symbol >= 4);
}

// Values below 8 are their own symbols. Above, there are four symbols for each power of two.
INLINE unsigned symbol_of(uint32_t folded) {
    int low_bits = low_bits_of_value(folded);
    return 4 * low_bits + (folded >> low_bits);
}

INLINE unsigned next_level(unsigned level, unsigned symbol) {
    return (3 * level >> 2) + symbol;
}

size_t residuals_bound(size_t n) {
    return 4 * MAX_CONTEXTS + rans_bound(n + STRETCHES, MAX_CONTEXTS) + 4 * n;
}

// Writes bounds that give each context about the same number of symbols. Returns the contexts.
static int choose_contexts(const uint16_t *levels, size_t n, uint8_t *context_at, BitWriter *out) {
    uint32_t tally[LEVELS] = {0};
    size_t step = n / 4096 | 1, left = 0, held = 0;
    for (size_t i = 0; i < n; i += step, left++)
        tally[levels[i]]++;
    int wanted = clamp(n / RESIDUALS_PER_CONTEXT, 1, MAX_CONTEXTS), context = 0, bound = 0;
    for (int level = 0; level < LEVELS; level++) {
        if (tally[level] && context + 1 < wanted && held * (wanted - context) >= left) {
            write_gamma(out, level - bound);
            bound = level, left -= held, held = 0, context++;
        }
        held += tally[level];
        context_at[level] = context;
    }
    write_gamma(out, 0);
    return context + 1;
}

static int read_contexts(BitReader *in, uint8_t *context_at) {
    size_t bound = 0, width;
    int context = 0;
    while ((width = read_gamma(in)) != 0) {
        if (bound + width >= LEVELS || context + 1 == MAX_CONTEXTS)
            return 0;
        memset(context_at + bound, context++, width);
        bound += width;
    }
    memset(context_at + bound, context, LEVELS - bound);
    return context + 1;
}

static void write_low_bits(const int32_t *residuals, size_t n, BitWriter *out) {
    BitWriter writer = *out; // A copy stays in registers.
    for (size_t i = 0; i < n; i++) {
        uint32_t folded = fold_sign(residuals[i]);
        write_bits(&writer, folded, low_bits_of_value(folded));
    }
    *out = writer;
}

// Symbols in the order of coding, each with the level before it. Returns their bitwise OR.
static unsigned interleave(const int32_t *residuals, size_t n, size_t length, Token *symbols,
                           uint16_t *levels) {
    unsigned level[STRETCHES] = {0}, any = 0;
    for (size_t i = 0; i < length; i++)
        for (int stretch = 0; stretch < STRETCHES; stretch++) {
            size_t at = stretch * length + i;
            unsigned symbol = at < n ? symbol_of(fold_sign(residuals[at])) : 0;
            *symbols++ = symbol;
            *levels++ = level[stretch];
            level[stretch] = next_level(level[stretch], symbol);
            any |= symbol;
        }
    return any;
}

bool encode_residuals(const int32_t *residuals, size_t n, BitWriter *out) {
    size_t length = (n + STRETCHES - 1) / STRETCHES, padded = length * STRETCHES;
    Token *tokens = malloc(2 * (padded + 1) * sizeof *tokens);
    if (!tokens)
        return false;
    uint16_t *levels = tokens + padded;
    bool has_low_bits = interleave(residuals, n, length, tokens, levels) >= 8;

    uint8_t context_at[LEVELS];
    int contexts = choose_contexts(levels, padded, context_at, out);
    for (size_t i = 0; i < padded; i++)
        tokens[i] |= context_at[levels[i]] << 8;
    bool done = rans_encode(tokens, padded, contexts, STRETCHES, out);
    if (has_low_bits)
        write_low_bits(residuals, n, out);
    free(tokens);
    return done;
}

static void decode_symbols(RansDecoder *shared, const uint8_t *context_at, int32_t *symbols,
                           size_t n) {
    RansDecoder decoder = *shared;
    size_t length = (n + STRETCHES - 1) / STRETCHES;
    unsigned level[STRETCHES] = {0};
    for (size_t i = 0; i < length && rans_intact(&decoder); i++)
        for (int stretch = 0; stretch < STRETCHES; stretch++) {
            unsigned symbol = rans_decode(&decoder, stretch, context_at[level[stretch]]);
            level[stretch] = next_level(level[stretch], symbol);
            if (stretch * length + i < n)
                symbols[stretch * length + i] = symbol;
        }
    *shared = decoder;
}

static bool add_low_bits(BitReader reader, int32_t *values, size_t n) {
    for (size_t i = 0; i < n; i++) {
        unsigned symbol = values[i] & 127;
        int low_bits = low_bits_of_symbol(symbol);
        values[i] = unfold_sign((symbol - 4 * low_bits) << low_bits | read_bits(&reader, low_bits));
    }
    return !overran(&reader);
}

bool decode_residuals(BitReader *in, int32_t *residuals, size_t n) {
    uint8_t context_at[LEVELS];
    RansDecoder decoder;
    int contexts = read_contexts(in, context_at);
    if (!contexts || !rans_open(&decoder, in, contexts, STRETCHES))
        return false;
    decode_symbols(&decoder, context_at, residuals, n);
    return rans_close(&decoder, STRETCHES) && add_low_bits(*in, residuals, n);
}
