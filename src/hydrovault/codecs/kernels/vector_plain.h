// The vector helpers for any processor. Include vector.h, which describes them.

#pragma once

INLINE Vector minimum(Vector a, Vector b) {
    return choose(greater(a, b), b, a);
}
INLINE Vector maximum(Vector a, Vector b) {
    return choose(greater(a, b), a, b);
}
INLINE Vector minimum_unsigned(Vector a, Vector b) {
    return choose((Mask)(a > b), b, a);
}
INLINE Vector magnitude(Vector v) {
    return (v ^ shift_signed(v, 31)) - shift_signed(v, 31);
}

INLINE bool any(Mask mask) {
    uint64_t halves[2];
    memcpy(halves, &mask, sizeof halves);
    return (halves[0] | halves[1]) != 0;
}

// Compilers do not find this instruction by themselves. Every x86-64 has it.
INLINE Vector add_pairs(Vector sum, Vector a, Vector b) {
#if defined(__x86_64__)
    return sum + (Vector)_mm_madd_epi16((__m128i)a, (__m128i)b);
#else
    return sum + shift_signed(a << 16, 16) * shift_signed(b << 16, 16) +
           shift_signed(a, 16) * shift_signed(b, 16);
#endif
}

INLINE Vector gather_stored(const uint32_t *table, Vector *indices) {
    Vector at = *indices;
    return (Vector){table[at[0]], table[at[1]], table[at[2]], table[at[3]]};
}

INLINE Vector pull_words(Vector v, Mask mask, uint16_t **cursor) {
    Vector words = {0};
    UNROLLED for (int element = 0; element < WIDTH; element++) {
        uint16_t word;
        memcpy(&word, (const char *)*cursor, sizeof word);
        words[element] = word;
        *cursor += mask[element] & 1;
    }
    return choose(mask, v << 16 | words, v);
}

INLINE void push_words(Vector v, Mask mask, uint16_t **cursor) {
    UNROLLED for (int element = WIDTH - 1; element >= 0; element--) {
        (*cursor)[-1] = (uint16_t)v[element];
        *cursor -= mask[element] & 1;
    }
}

static void prepare_vectors(void) {}
