// Takes sample pairs from the rANS states.

#pragma once

#include "vector_rans.h"

INLINE Vector refill(Vector state, uint16_t **cursor) {
    return pull_words(state, greater(splat(1), state >> 16), cursor);
}

// `count` is at most 16.
INLINE Vector take_bits(States *states, int part, Vector count) {
    Vector value = low_bits_of(states->plain[part], count);
    states->plain[part] = refill(shift_state_right(states->plain[part], count), &states->cursor);
    return value;
}

INLINE void take_round(States *states, const Vector counts[PARTS], int done,
                       SamplePair codes[PARTS]) {
    FOR_PARTS (part) {
        Vector count = bits_in_round(counts[part], done);
        Vector bits = take_bits(states, part, count + count);
        codes[part].first |= low_bits_of(bits, count) << done;
        codes[part].second |= shift_word_right(bits, count) << done;
    }
}

INLINE void take_plain(States *states, const Vector counts[PARTS], SamplePair codes[PARTS]) {
    take_round(states, counts, 0, codes);
    if (any_above(counts, ROUND_BITS)) {
        take_round(states, counts, ROUND_BITS, codes);
        if (__builtin_expect(any_above(counts, 2 * ROUND_BITS), false))
            for (int done = 2 * ROUND_BITS; done < 32; done += ROUND_BITS)
                take_round(states, counts, done, codes);
    }
}

// A sample pair's entry in the slot table, and the plain bits of its cut.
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
                         SamplePair codes[PARTS]) {
    FOR_PARTS (part) {
        Mask escaped = greater(symbols[part], splat(ESCAPE_SYMBOL - 1));
        Vector field = take_bits(states, part, width_field_bits(escaped));
        counts[part] = choose(escaped, field + 1, counts[part]);
        codes[part].first = choose(escaped, splat(0), codes[part].first);
        codes[part].second = choose(escaped, splat(0), codes[part].second);
    }
}

// Comes after take_symbols.
INLINE void take_codes(States *states, const LookUp *look_up, SamplePair codes[PARTS]) {
    Vector symbols[PARTS], counts[PARTS];
    FOR_PARTS (part) {
        Vector symbol = symbols[part] = look_up->entry[part] >> 24;
        Vector count = counts[part] = look_up->plain_bits[part] + (symbol & 3);
        codes[part] = (SamplePair){shift_each_left(symbol >> 5, count),
                                   shift_each_left(symbol >> 2 & 7, count)};
    }
    if (__builtin_expect(any_above(symbols, ESCAPE_SYMBOL - 1), false))
        take_escapes(states, symbols, counts, codes);
    take_plain(states, counts, codes);
}
