// Range asymmetric numeral systems (Duda), with 32-bit states for each lane and one shared stream
// of 16-bit words (Giesen, "Interleaved entropy coders").
//
// Symbols pass through one state and plain bits through another, so neither waits for the other
// and no step is scalar. The encoder does everything in the reverse of the decoder's order.

#pragma once

#include "vector_scale.h"

// A Rans, where the compiler can keep it in registers.
typedef struct {
    Vector symbol[PARTS];
    Vector plain[PARTS];
    uint16_t *cursor;
} States;

INLINE States load_states(const Rans *rans) {
    States states = {.cursor = rans->cursor};
    FOR_PARTS (part) {
        states.symbol[part] = load(&rans->states[SYMBOL_STATE], part);
        states.plain[part] = load(&rans->states[PLAIN_STATE], part);
    }
    return states;
}

INLINE void store_states(Rans *rans, const States *states) {
    FOR_PARTS (part) {
        store(&rans->states[SYMBOL_STATE], part, states->symbol[part]);
        store(&rans->states[PLAIN_STATE], part, states->plain[part]);
    }
    rans->cursor = states->cursor;
}

INLINE bool any_above(const Vector counts[PARTS], int limit) {
    Vector most = counts[0];
    FOR_PARTS (part)
        most = maximum(most, counts[part]);
    return any(greater(most, splat(limit)));
}

// What the encoder sends for a residual.
typedef struct {
    Vector entry; // of the symbol table
    Vector high;
    Vector plain;
} Token;

INLINE Token make_token(const uint32_t *symbols, Cut cut, Vector residual) {
    Vector centred = residual + cut.centring;
    Vector high = shift_each_signed(centred, cut.plain_bits);
    Vector symbol = minimum_unsigned(high + ZERO_SYMBOL, splat(ESCAPE_SYMBOL));
    return (Token){gather(symbols, cut.table * SYMBOLS + symbol), high,
                   centred - (high << cut.plain_bits)};
}

INLINE Mask is_escape(Token token) {
    return greater(splat(0), token.entry);
}

INLINE Vector frequency_of(Token token) {
    return (token.entry & ~ESCAPE_FLAG) >> 16;
}

INLINE Vector escape_code(Token token) {
    return choose(is_escape(token), token.high << 1 ^ shift_signed(token.high, 31), splat(0));
}

// From 1 to 32, and zero without an escape. Rounding may make it one more than is needed.
INLINE Vector escape_width(Token token) {
    Vector width = ((Vector)to_float(escape_code(token) >> 1) >> 23) - 125;
    return choose(is_escape(token), maximum(minimum(width, splat(32)), splat(1)), splat(0));
}

INLINE Vector make_room(Vector state, Mask full, uint16_t **cursor) {
    push_words(state, full, cursor);
    return choose(full, state >> 16, state);
}

// `value` must fit in `count` bits, at most 16.
INLINE void put_bits(States *states, int part, Vector value, Vector count) {
    Mask full = greater(states->plain[part] >> 16 >> (16 - count), splat(0));
    states->plain[part] = make_room(states->plain[part], full, &states->cursor) << count | value;
}

INLINE void put_plain(States *states, const Vector values[PARTS], const Vector counts[PARTS]) {
    if (__builtin_expect(any_above(counts, 16), false)) {
        FOR_PARTS_BACKWARDS (part)
            put_bits(states, part, values[part] >> 16, maximum(counts[part] - 16, splat(0)));
        FOR_PARTS_BACKWARDS (part)
            put_bits(states, part, values[part] & 0xFFFF, minimum(counts[part], splat(16)));
    } else {
        FOR_PARTS_BACKWARDS (part)
            put_bits(states, part, values[part], counts[part]);
    }
}

INLINE void put_escapes(States *states, const Token tokens[PARTS]) {
    Vector codes[PARTS], widths[PARTS];
    FOR_PARTS (part) {
        codes[part] = escape_code(tokens[part]);
        widths[part] = escape_width(tokens[part]);
    }
    put_plain(states, codes, widths);
    FOR_PARTS_BACKWARDS (part) {
        Vector escaped = shift_signed(tokens[part].entry, 31);
        put_bits(states, part, (widths[part] - 1) & escaped, ESCAPE_WIDTH_BITS & escaped);
    }
}

INLINE void put_symbol(States *states, int part, Token token) {
    Vector frequency = frequency_of(token), state = states->symbol[part];
    state =
        make_room(state, greater(state >> (32 - PROBABILITY_BITS), frequency - 1), &states->cursor);
    // The quotient is below 2^20, so a reciprocal that is a shade too small is at most one short.
    FloatVector reciprocal = (1 - 0x1p-21f) / to_float(frequency);
    Vector quotient = from_float(__builtin_convertvector(state, FloatVector) * reciprocal);
    Vector remainder = state - quotient * frequency;
    Vector next = (quotient << PROBABILITY_BITS) + remainder + (token.entry & 0xFFFF);
    states->symbol[part] = choose(greater(frequency, remainder), next, next + SLOTS - frequency);
}

// Call it for each row of blocks from the last, with room for MAX_BLOCK_WORDS before the cursor.
static void encode_block(Rans *rans, const Coding *coding, const Geometry *geometry, int first_row,
                         const Row *residuals, const Row *levels) {
    const uint32_t *symbols = symbol_table(coding->shape);
    States states = load_states(rans);
    for (int row = first_row + BLOCK - 1; row >= first_row; row--) {
        Token tokens[PARTS];
        Vector plain[PARTS], counts[PARTS], flags = {0};
        FOR_PARTS (part) {
            Cut cut = cut_at(load(&levels[row], part), inside(geometry, row, part));
            tokens[part] = make_token(symbols, cut, load(&residuals[row], part));
            plain[part] = tokens[part].plain;
            counts[part] = cut.plain_bits;
            flags |= tokens[part].entry;
        }
        if (__builtin_expect(any(greater(splat(0), flags)), false))
            put_escapes(&states, tokens);
        FOR_PARTS_BACKWARDS (part)
            put_symbol(&states, part, tokens[part]);
        put_plain(&states, plain, counts);
    }
    store_states(rans, &states);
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
            bits += PROBABILITY_BITS - exponent + cut.plain_bits;
            if (any(is_escape(token)))
                bits += escape_width(token) + (ESCAPE_WIDTH_BITS & shift_signed(token.entry, 31));
        }
        for (int element = 0; element < WIDTH; element++)
            total += bits[element] - (product[element] - 1.0);
    }
    return total;
}

INLINE Vector refill(Vector state, uint16_t **cursor) {
    return pull_words(state, greater(splat(1), state >> 16), cursor);
}

// `count` is at most 16.
INLINE Vector take_bits(States *states, int part, Vector count) {
    Vector value = states->plain[part] & ((splat(1) << count) - 1);
    states->plain[part] = refill(states->plain[part] >> count, &states->cursor);
    return value;
}

INLINE void take_plain(States *states, const Vector counts[PARTS], Vector values[PARTS]) {
    if (__builtin_expect(any_above(counts, 16), false)) {
        FOR_PARTS (part)
            values[part] = take_bits(states, part, minimum(counts[part], splat(16)));
        FOR_PARTS (part)
            values[part] |= take_bits(states, part, maximum(counts[part] - 16, splat(0))) << 16;
    } else {
        FOR_PARTS (part)
            values[part] = take_bits(states, part, counts[part]);
    }
}

// Returns the symbol less ZERO_SYMBOL.
INLINE Vector take_symbol(States *states, int part, Vector entry) {
    Vector quotient = states->symbol[part] >> PROBABILITY_BITS;
    Vector state = quotient * (entry >> 12 & (SLOTS - 1)) + quotient + (entry & (SLOTS - 1));
    states->symbol[part] = refill(state, &states->cursor);
    return shift_signed(entry, 24);
}

INLINE void take_escapes(States *states, Vector highs[PARTS]) {
    Mask escaped[PARTS];
    Vector widths[PARTS], codes[PARTS];
    FOR_PARTS (part) {
        escaped[part] = greater(highs[part], splat(ESCAPE_SYMBOL - ZERO_SYMBOL - 1));
        Vector field =
            take_bits(states, part, choose(escaped[part], splat(ESCAPE_WIDTH_BITS), splat(0)));
        widths[part] = choose(escaped[part], field + 1, splat(0));
    }
    take_plain(states, widths, codes);
    FOR_PARTS (part)
        highs[part] = choose(escaped[part], codes[part] >> 1 ^ -(codes[part] & 1), highs[part]);
}

INLINE void take_row(States *states, const uint32_t *slots, const Cut cuts[PARTS],
                     Vector residuals[PARTS]) {
    Vector entries[PARTS], counts[PARTS], plain[PARTS], highs[PARTS];
    FOR_PARTS (part) {
        entries[part] =
            gather(slots, cuts[part].table * SLOTS + (states->symbol[part] & (SLOTS - 1)));
        counts[part] = cuts[part].plain_bits;
    }
    take_plain(states, counts, plain);
    FOR_PARTS (part)
        highs[part] = take_symbol(states, part, entries[part]);
    if (__builtin_expect(any_above(highs, ESCAPE_SYMBOL - ZERO_SYMBOL - 1), false))
        take_escapes(states, highs);
    FOR_PARTS (part)
        residuals[part] = (highs[part] << counts[part]) + (plain[part] - cuts[part].centring);
}
