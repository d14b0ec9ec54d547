// Range asymmetric numeral systems (Duda), with 32-bit states for each lane and one shared stream
// of 16-bit words (Giesen, "Interleaved entropy coders").
//
// Symbols pass through one state and plain bits through another, so neither waits for the other
// and no step is scalar. The encoder, in vector_put.h, does everything in the reverse of the
// order in vector_take.h.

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

// The plain bits of a sample pair travel in rounds of at most this many from each code.
enum { ROUND_BITS = 8 };

// Shifts to the right by at most 16: of a value below 2^16, and of any. SSE4.1 cannot shift each
// element by its own count, but it can multiply.
#if defined(VECTOR_SSE4)

INLINE Vector shift_word_right(Vector v, Vector count) {
    return shift_each_left(v, 16 - count) >> 16;
}
INLINE Vector shift_state_right(Vector v, Vector count) {
    return shift_each_left(v >> 16, 16 - count) + shift_word_right(v & 0xFFFF, count);
}

#else

INLINE Vector shift_word_right(Vector v, Vector count) {
    return shift_each_right(v, count);
}
INLINE Vector shift_state_right(Vector v, Vector count) {
    return shift_each_right(v, count);
}

#endif

INLINE Vector low_bits_of(Vector v, Vector count) {
#if defined(__x86_64__) && WIDTH == 4
    return v & (power_of_two(count) - 1);
#else
    return v & ~shift_each_left(splat(UINT32_MAX), count);
#endif
}

INLINE Vector bits_in_round(Vector count, int done) {
    return minimum(done ? maximum(count - done, splat(0)) : count, splat(ROUND_BITS));
}

INLINE Vector width_field_bits(Mask escaped) {
    return choose(escaped, splat(ESCAPE_WIDTH_BITS), splat(0));
}
