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

// The plain bits of a couple travel in rounds of at most this many from each code.
enum { ROUND_BITS = 8 };

INLINE Vector low_bits_of(Vector v, Vector count) {
    return v & ~(splat(UINT32_MAX) << count);
}

INLINE Vector bits_in_round(Vector count, int done) {
    return minimum(done ? maximum(count - done, splat(0)) : count, splat(ROUND_BITS));
}

INLINE Vector point_of(Cut cut, Couple codes) {
    Vector first = codes.first >> cut.plain_bits, second = codes.second >> cut.plain_bits;
    Mask beyond = greater((first | second) >> PLANE_BITS, splat(0));
    return cut.table * POINTS + choose(beyond, splat(BEYOND_PLANE), second << PLANE_BITS | first);
}

// A token is what the encoder sends for a couple: its entry in the point table, with the cut's
// plain bits added to the square's size.
INLINE Mask is_escape(Vector token) {
    return greater(splat(0), token);
}

INLINE Vector frequency_of(Vector token) {
    return (token & ~ESCAPE_FLAG) >> 17;
}

INLINE Vector plain_bits_of(Vector token) {
    return token >> 12 & 31;
}

// Finding a run of points before looking them up keeps each loop from waiting.
enum { TOKEN_RUN = 16 };

// Writes one row of tokens for every two of codes, up to the end of the run that holds the last.
static void find_tokens(const Coding *coding, const Geometry *geometry, const Row *codes, int rows,
                        Row *tokens) {
    const uint32_t *table = point_table(coding->shape);
    const Tracker tracker = make_tracker(coding);
    Scale scales[PARTS] = {0};
    for (int row = 0; row < rows; tokens += TOKEN_RUN) {
        Row points[TOKEN_RUN];
        if (starts_scale(row))
            FOR_PARTS (part)
                scales[part] = start_scale(&tracker, coding, part);
        for (int index = 0; index < TOKEN_RUN; index++, row += 2, codes += 2)
            FOR_PARTS (part) {
                Couple couple = load_couple(codes, part);
                Cut cut = cut_at(scales[part].level, inside(geometry, row, part));
                store(&points[index], part, point_of(cut, couple));
                store(&tokens[index], part, cut.plain_bits << 12);
                scales[part] = follow(&tracker, next_level(&tracker, scales[part]), couple);
            }
        for (int index = 0; index < TOKEN_RUN; index++) {
            prefetch_rows(&codes[2 * index], 2);
            prefetch_rows(&tokens[TOKEN_RUN + index], 1);
            FOR_PARTS (part)
                store(&tokens[index], part,
                      load(&tokens[index], part) +
                          gather_stored(table, (Vector *)&points[index] + part));
        }
    }
}

// After an escape, both codes are sent whole. Rounding may add a bit that is not needed.
INLINE Vector escaped_bits(Vector token, Couple codes) {
    Vector width = ((Vector)to_float((codes.first | codes.second) >> 1) >> 23) - 125;
    return choose(is_escape(token), maximum(minimum(width, splat(32)), splat(1)),
                  plain_bits_of(token));
}

INLINE Vector width_field_bits(Mask escaped) {
    return choose(escaped, splat(ESCAPE_WIDTH_BITS), splat(0));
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

INLINE void put_round(States *states, const Row *codes, const Vector counts[PARTS], int done) {
    FOR_PARTS_BACKWARDS (part) {
        Couple couple = load_couple(codes, part);
        Vector count = bits_in_round(counts[part], done);
        Vector bits = low_bits_of(couple.first >> done, count) |
                      low_bits_of(couple.second >> done, count) << count;
        put_bits(states, part, bits, count + count);
    }
}

INLINE void put_plain(States *states, const Row *codes, const Vector counts[PARTS]) {
    if (any_above(counts, ROUND_BITS)) {
        if (__builtin_expect(any_above(counts, 2 * ROUND_BITS), false))
            for (int done = 3 * ROUND_BITS; done > ROUND_BITS; done -= ROUND_BITS)
                put_round(states, codes, counts, done);
        put_round(states, codes, counts, ROUND_BITS);
    }
    put_round(states, codes, counts, 0);
}

INLINE void put_escapes(States *states, const Row *codes, const Row *tokens) {
    Vector counts[PARTS];
    FOR_PARTS (part)
        counts[part] = escaped_bits(load(tokens, part), load_couple(codes, part));
    put_plain(states, codes, counts);
    FOR_PARTS_BACKWARDS (part) {
        Vector field_bits = width_field_bits(is_escape(load(tokens, part)));
        put_bits(states, part, low_bits_of(counts[part] - 1, field_bits), field_bits);
    }
}

INLINE void put_symbol(States *states, int part, Vector token) {
    Vector frequency = frequency_of(token), state = states->symbol[part];
    state =
        make_room(state, greater(state >> (32 - PROBABILITY_BITS), frequency - 1), &states->cursor);
    // The quotient is below 2^20, so a reciprocal that is a shade too small is at most one short.
    FloatVector reciprocal = (1 - 0x1p-21f) / to_float(frequency);
    Vector quotient = from_float(__builtin_convertvector(state, FloatVector) * reciprocal);
    Vector remainder = state - quotient * frequency;
    Vector next = (quotient << PROBABILITY_BITS) + remainder + (token & (SLOTS - 1));
    states->symbol[part] = choose(greater(frequency, remainder), next, next + SLOTS - frequency);
}

INLINE void put_couple(States *states, const Row *codes, const Row *tokens) {
    Vector counts[PARTS], flags = {0};
    FOR_PARTS (part) {
        counts[part] = plain_bits_of(load(tokens, part));
        flags |= load(tokens, part);
    }
    if (__builtin_expect(any(is_escape(flags)), false))
        put_escapes(states, codes, tokens);
    else
        put_plain(states, codes, counts);
    FOR_PARTS_BACKWARDS (part)
        put_symbol(states, part, load(tokens, part));
}

// Call it for each row of blocks from the last, with room for MAX_BLOCK_WORDS before the cursor.
static void encode_block(Rans *rans, const Row *codes, const Row *tokens) {
    States states = load_states(rans);
    for (ptrdiff_t couple = BLOCK / 2 - 1; couple >= 0; couple--)
        put_couple(&states, &codes[2 * couple], &tokens[couple]);
    store_states(rans, &states);
}

// What encode_block would spend on the first `rows` rows. Multiplying the frequencies, and moving
// the product's exponent out as it grows, sums their logarithms without taking any.
static double count_bits(const Row *codes, const Row *tokens, int rows) {
    double total = 0;
    for (int part = 0; part < PARTS; part++) {
        FloatVector product = to_float(splat(1));
        Vector bits = {0};
        for (int row = 0; row < rows; row += 2) {
            Vector token = load(&tokens[row / 2], part);
            Vector grown = (Vector)(product * to_float(frequency_of(token)));
            Vector exponent = (grown >> 23) - 127;
            product = (FloatVector)(grown - (exponent << 23));
            bits += PROBABILITY_BITS - exponent;
            if (any(is_escape(token)))
                bits += 2 * escaped_bits(token, load_couple(&codes[row], part)) +
                        width_field_bits(is_escape(token));
            else
                bits += 2 * plain_bits_of(token);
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
    Vector value = low_bits_of(states->plain[part], count);
    states->plain[part] = refill(states->plain[part] >> count, &states->cursor);
    return value;
}

INLINE void take_round(States *states, const Vector counts[PARTS], int done, Couple codes[PARTS]) {
    FOR_PARTS (part) {
        Vector count = bits_in_round(counts[part], done);
        Vector bits = take_bits(states, part, count + count);
        codes[part].first |= low_bits_of(bits, count) << done;
        codes[part].second |= bits >> count << done;
    }
}

INLINE void take_plain(States *states, const Vector counts[PARTS], Couple codes[PARTS]) {
    take_round(states, counts, 0, codes);
    if (any_above(counts, ROUND_BITS)) {
        take_round(states, counts, ROUND_BITS, codes);
        if (__builtin_expect(any_above(counts, 2 * ROUND_BITS), false))
            for (int done = 2 * ROUND_BITS; done < 32; done += ROUND_BITS)
                take_round(states, counts, done, codes);
    }
}

// A couple's entry in the slot table, and the plain bits of its cut.
typedef struct {
    Vector entry[PARTS];
    Vector plain_bits[PARTS];
} LookUp;

INLINE void take_symbols(States *states, const LookUp *look_up) {
    FOR_PARTS (part) {
        Vector entry = look_up->entry[part], quotient = states->symbol[part] >> PROBABILITY_BITS;
        Vector state = quotient * (entry >> 12 & (SLOTS - 1)) + quotient + (entry & (SLOTS - 1));
        states->symbol[part] = refill(state, &states->cursor);
    }
}

INLINE void take_escapes(States *states, const Vector symbols[PARTS], Vector counts[PARTS],
                         Couple codes[PARTS]) {
    FOR_PARTS (part) {
        Mask escaped = greater(symbols[part], splat(ESCAPE_SYMBOL - 1));
        Vector field = take_bits(states, part, width_field_bits(escaped));
        counts[part] = choose(escaped, field + 1, counts[part]);
        codes[part].first = choose(escaped, splat(0), codes[part].first);
        codes[part].second = choose(escaped, splat(0), codes[part].second);
    }
}

// Comes after take_symbols.
INLINE void take_codes(States *states, const LookUp *look_up, Couple codes[PARTS]) {
    Vector symbols[PARTS], counts[PARTS];
    FOR_PARTS (part) {
        Vector symbol = symbols[part] = look_up->entry[part] >> 24;
        Vector count = counts[part] = look_up->plain_bits[part] + (symbol & 3);
        codes[part] = (Couple){symbol >> 5 << count, (symbol >> 2 & 7) << count};
    }
    if (__builtin_expect(any_above(symbols, ESCAPE_SYMBOL - 1), false))
        take_escapes(states, symbols, counts, codes);
    take_plain(states, counts, codes);
}
