// The vector helpers in SSE4.1. Include vector.h, which describes them.

#pragma once

#include "vector_x86.h"

INLINE Vector minimum(Vector a, Vector b) {
    return (Vector)_mm_min_epi32((__m128i)a, (__m128i)b);
}
INLINE Vector maximum(Vector a, Vector b) {
    return (Vector)_mm_max_epi32((__m128i)a, (__m128i)b);
}
INLINE Vector minimum_unsigned(Vector a, Vector b) {
    return (Vector)_mm_min_epu32((__m128i)a, (__m128i)b);
}
INLINE Vector magnitude(Vector v) {
    return (Vector)_mm_abs_epi32((__m128i)v);
}
INLINE bool any(Mask mask) {
    return _mm_movemask_ps((__m128)mask) != 0;
}

INLINE Vector add_pairs(Vector sum, Vector a, Vector b) {
    return sum + (Vector)_mm_madd_epi16((__m128i)a, (__m128i)b);
}

INLINE Vector gather_stored(const uint32_t *table, Vector *indices) {
    return (Vector)gather_four(table, in_memory(indices));
}

// What each mask asks for: where a shuffle finds each byte, and how many bytes of words move.
static struct {
    __m128i kept, pulled, pushed;
    size_t bytes;
} word_moves[16];

static void prepare_vectors(void) {
    for (int mask = 0; mask < 16; mask++) {
        uint8_t kept[16], pulled[16], pushed[16] = {0};
        int count = __builtin_popcount(mask);
        for (int at = 0; at < 16; at++) {
            int element = at / 4, byte = at % 4;
            int rank = __builtin_popcount(mask & ((1 << element) - 1));
            bool moves = mask >> element & 1, is_word = moves && byte < 2;
            kept[at] = is_word ? 0x80 : at - 2 * moves;
            pulled[at] = is_word ? 2 * rank + byte : 0x80;
            if (is_word)
                pushed[2 * (WIDTH - count + rank) + byte] = at;
        }
        memcpy(&word_moves[mask].kept, kept, 16);
        memcpy(&word_moves[mask].pulled, pulled, 16);
        memcpy(&word_moves[mask].pushed, pushed, 16);
        word_moves[mask].bytes = 2 * count;
    }
}

INLINE Vector pull_words(Vector v, Mask mask, uint16_t **cursor) {
    unsigned bits = _mm_movemask_ps((__m128)mask);
    __m128i words = _mm_loadl_epi64((const __m128i *)*cursor);
    *cursor = (uint16_t *)((char *)*cursor + word_moves[bits].bytes);
    return (Vector)_mm_shuffle_epi8((__m128i)v, word_moves[bits].kept) |
           (Vector)_mm_shuffle_epi8(words, word_moves[bits].pulled);
}

INLINE void push_words(Vector v, Mask mask, uint16_t **cursor) {
    unsigned bits = _mm_movemask_ps((__m128)mask);
    _mm_storel_epi64((__m128i *)(*cursor - WIDTH),
                     _mm_shuffle_epi8((__m128i)v, word_moves[bits].pushed));
    *cursor = (uint16_t *)((char *)*cursor - word_moves[bits].bytes);
}
