// Puts sample pairs into the rANS states, from the last.

#pragma once

#include "vector_tokens.h"

INLINE Vector make_room(Vector state, Mask full, uint16_t **cursor) {
    push_words(state, full, cursor);
#if defined(VECTOR_AVX2) || defined(__aarch64__)
    return state >> (full & 16);
#else
    return choose(full, state >> 16, state);
#endif
}

// `value` must fit in `count` bits, at most 16.
INLINE void put_bits(States *states, int part, Vector value, Vector count) {
    Mask full = greater(shift_word_right(states->plain[part] >> 16, 16 - count), splat(0));
    states->plain[part] =
        shift_each_left(make_room(states->plain[part], full, &states->cursor), count) | value;
}

INLINE void put_round(States *states, const Row *codes, const Vector counts[PARTS], int done) {
    FOR_PARTS_BACKWARDS (part) {
        SamplePair sample_pair = load_sample_pair(codes, part);
        Vector count = bits_in_round(counts[part], done);
        Vector bits = low_bits_of(sample_pair.first >> done, count) |
                      shift_each_left(low_bits_of(sample_pair.second >> done, count), count);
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
        counts[part] = escaped_bits(load(tokens, part), load_sample_pair(codes, part));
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

INLINE void put_sample_pair(States *states, const Row *codes, const Row *tokens) {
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
    for (ptrdiff_t sample_pair = BLOCK / 2 - 1; sample_pair >= 0; sample_pair--)
        put_sample_pair(&states, &codes[2 * sample_pair], &tokens[sample_pair]);
    store_states(rans, &states);
}
