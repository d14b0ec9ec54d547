// Range asymmetric numeral systems (Duda), with a 32-bit state for each lane and one shared
// stream of 16-bit words (Giesen, "Interleaved entropy coders").
//
// Plain bits and escapes pass through the same states as symbols, so no step is scalar. The
// encoder does everything in the reverse of the decoder's order.

#pragma once

#include <math.h>

#include "vector_scale.h"

#define EACH_PART_BACKWARDS UNROLLED for (int part = PARTS - 1; part >= 0; part--)

// What the encoder sends for a residual.
typedef struct {
    Vector entry; // of the symbol table
    Vector plain;
    Vector plain_bits;
} Token;

INLINE Mask is_escape(Token token) {
    return greater(splat(0), token.entry);
}

INLINE Vector frequency_of(Token token) {
    return (token.entry & ~ESCAPE_FLAG) >> 16;
}

// A width that holds `v`, from 1 to 32. Rounding may make it one more than is needed.
INLINE Vector width_of(Vector v) {
    return minimum(((Vector)to_float(v >> 1) >> 23) - 125, splat(32));
}

INLINE Token make_token(const uint32_t *symbols, Cut cut, Vector residual) {
    Vector centred = residual + cut.centring;
    Vector high = shift_each_signed(centred, cut.plain_bits);
    Vector symbol = maximum(high, splat(-ZERO_SYMBOL));
    symbol =
        choose(greater(symbol, splat(ZERO_SYMBOL - 1)), splat(ESCAPE_SYMBOL), symbol + ZERO_SYMBOL);
    Token token = {gather(symbols, cut.table * SYMBOLS + symbol),
                   centred - (high << cut.plain_bits), cut.plain_bits};
    if (any(is_escape(token))) {
        Vector code = residual << 1 ^ shift_signed(residual, 31);
        token.plain = choose(is_escape(token), code, token.plain);
        token.plain_bits =
            choose(is_escape(token), maximum(width_of(code), splat(1)), token.plain_bits);
    }
    return token;
}

INLINE Vector make_room(Vector state, Mask full, uint16_t **cursor) {
    push_words(state, full, cursor);
    return choose(full, state >> 16, state);
}

// `value` must fit in `count` bits, at most 16.
INLINE Vector put_bits(Vector state, Vector value, Vector count, uint16_t **cursor) {
    Mask full = greater(state >> 16 >> (16 - count), splat(0));
    return make_room(state, full, cursor) << count | value;
}

INLINE Vector put_symbol(Vector state, Token token, uint16_t **cursor) {
    Vector frequency = frequency_of(token);
    state = make_room(state, greater(state >> (32 - PROBABILITY_BITS), frequency - 1), cursor);
    // The quotient is below 2^20, so a reciprocal that is a shade too small is at most one short.
    FloatVector reciprocal = (1 - 0x1p-21f) / to_float(frequency);
    Vector quotient = from_float(__builtin_convertvector(state, FloatVector) * reciprocal);
    Vector remainder = state - quotient * frequency;
    Vector next = (quotient << PROBABILITY_BITS) + remainder + (token.entry & 0xFFFF);
    return choose(greater(frequency, remainder), next, next + SLOTS - frequency);
}

INLINE bool any_above(const Vector counts[PARTS], int limit) {
    Vector most = counts[0];
    EACH_PART most = maximum(most, counts[part]);
    return any(greater(most, splat(limit)));
}

INLINE void put_row(Vector states[PARTS], const Token tokens[PARTS], uint16_t **cursor) {
    Vector counts[PARTS], escapes[PARTS];
    EACH_PART {
        counts[part] = tokens[part].plain_bits;
        escapes[part] = tokens[part].entry >> 31;
    }
    if (any_above(counts, 16))
        EACH_PART_BACKWARDS states[part] = put_bits(states[part], tokens[part].plain >> 16,
                                                    maximum(counts[part] - 16, splat(0)), cursor);
    if (any_above(counts, 0))
        EACH_PART_BACKWARDS states[part] = put_bits(states[part], tokens[part].plain & 0xFFFF,
                                                    minimum(counts[part], splat(16)), cursor);
    if (any_above(escapes, 0))
        EACH_PART_BACKWARDS states[part] =
            put_bits(states[part], (counts[part] - 1) & -escapes[part],
                     ESCAPE_WIDTH_BITS & -escapes[part], cursor);
    EACH_PART_BACKWARDS states[part] = put_symbol(states[part], tokens[part], cursor);
}

// Call it for each row of blocks from the last, with room for MAX_BLOCK_WORDS before the cursor.
static void encode_block(Rans *rans, const Coding *coding, const Geometry *geometry, int first_row,
                         const Row *residuals, const Row *levels) {
    const uint32_t *symbols = symbol_table(coding->shape);

    uint16_t *cursor = rans->cursor;
    Vector states[PARTS];
    EACH_PART states[part] = load(&rans->states, part);
    for (int row = first_row + BLOCK - 1; row >= first_row; row--) {
        Token tokens[PARTS];
        EACH_PART {
            Cut cut = cut_at(load(&levels[row], part), inside(geometry, row, part));
            tokens[part] = make_token(symbols, cut, load(&residuals[row], part));
        }
        put_row(states, tokens, &cursor);
    }
    EACH_PART store(&rans->states, part, states[part]);
    rans->cursor = cursor;
}

// What encode_block would spend on the first `rows` rows. Multiplying the frequencies, and moving
// the product's exponent out as it grows, sums their logarithms without taking any.
static double count_bits(const Coding *coding, const Geometry *geometry, const Row *residuals,
                         const Row *levels, int rows) {
    const uint32_t *symbols = symbol_table(coding->shape);
    double total = 0;
    for (int part = 0; part < PARTS; part++) {
        FloatVector product = to_float(splat(1));
        Vector bits = {0};
        for (int row = 0; row < rows; row++) {
            Cut cut = cut_at(load(&levels[row], part), inside(geometry, row, part));
            Token token = make_token(symbols, cut, load(&residuals[row], part));
            Vector grown = (Vector)(product * to_float(frequency_of(token)));
            Vector exponent = (grown >> 23) - 127;
            product = (FloatVector)(grown - (exponent << 23));
            bits += PROBABILITY_BITS - exponent + token.plain_bits +
                    choose(is_escape(token), splat(ESCAPE_WIDTH_BITS), splat(0));
        }
        for (int element = 0; element < WIDTH; element++)
            total += bits[element] - (product[element] - 1.0);
    }
    return total;
}

INLINE Vector refill(Vector state, const uint16_t **cursor) {
    return pull_words(state, greater(splat(1), state >> 16), cursor);
}

// `count` is at most 16.
INLINE Vector take_bits(Vector *state, Vector count, const uint16_t **cursor) {
    Vector value = *state & ((splat(1) << count) - 1);
    *state = refill(*state >> count, cursor);
    return value;
}

// Returns the symbol less ZERO_SYMBOL.
INLINE Vector take_symbol(Vector *state, const uint32_t *slots, Vector table,
                          const uint16_t **cursor) {
    Vector entry = gather(slots, table * SLOTS + (*state & (SLOTS - 1)));
    Vector quotient = *state >> PROBABILITY_BITS;
    *state =
        refill(quotient * (entry >> 12 & (SLOTS - 1)) + quotient + (entry & (SLOTS - 1)), cursor);
    return shift_signed(entry, 24);
}

INLINE void take_plain(Vector states[PARTS], const Vector counts[PARTS], const uint16_t **cursor,
                       Vector plain[PARTS]) {
    EACH_PART plain[part] = take_bits(&states[part], minimum(counts[part], splat(16)), cursor);
    if (any_above(counts, 16))
        EACH_PART plain[part] |=
            take_bits(&states[part], maximum(counts[part] - 16, splat(0)), cursor) << 16;
}

INLINE void take_row(Vector states[PARTS], const uint32_t *slots, const Cut cuts[PARTS],
                     const uint16_t **cursor, Vector residuals[PARTS]) {
    Vector negated[PARTS], counts[PARTS], plain[PARTS];
    EACH_PART {
        Vector high = take_symbol(&states[part], slots, cuts[part].table, cursor);
        negated[part] = -high;
        counts[part] = cuts[part].plain_bits;
        residuals[part] = (high << counts[part]) - cuts[part].centring;
    }
    if (__builtin_expect(any_above(negated, ZERO_SYMBOL - 1), false)) {
        Mask escaped[PARTS];
        EACH_PART {
            escaped[part] = greater(negated[part], splat(ZERO_SYMBOL - 1));
            Vector field_bits = choose(escaped[part], splat(ESCAPE_WIDTH_BITS), splat(0));
            counts[part] = choose(escaped[part], take_bits(&states[part], field_bits, cursor) + 1,
                                  counts[part]);
        }
        take_plain(states, counts, cursor, plain);
        EACH_PART residuals[part] = choose(escaped[part], plain[part] >> 1 ^ -(plain[part] & 1),
                                           residuals[part] + plain[part]);
    } else if (any_above(counts, 0)) {
        take_plain(states, counts, cursor, plain);
        EACH_PART residuals[part] += plain[part];
    }
}
