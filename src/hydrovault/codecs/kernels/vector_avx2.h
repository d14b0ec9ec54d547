// The vector helpers in AVX2. Include vector.h, which describes them.

#pragma once

#include "vector_x86.h"

INLINE Vector minimum(Vector a, Vector b) {
    return (Vector)_mm256_min_epi32((__m256i)a, (__m256i)b);
}
INLINE Vector maximum(Vector a, Vector b) {
    return (Vector)_mm256_max_epi32((__m256i)a, (__m256i)b);
}
INLINE Vector minimum_unsigned(Vector a, Vector b) {
    return (Vector)_mm256_min_epu32((__m256i)a, (__m256i)b);
}
INLINE Vector magnitude(Vector v) {
    return (Vector)_mm256_abs_epi32((__m256i)v);
}
INLINE bool any(Mask mask) {
    return _mm256_movemask_ps((__m256)mask) != 0;
}

INLINE Vector add_pairs(Vector sum, Vector a, Vector b) {
    return sum + (Vector)_mm256_madd_epi16((__m256i)a, (__m256i)b);
}

INLINE Vector gather_stored(const uint32_t *table, Vector *indices) {
    return (Vector)gather_eight(table, in_memory(indices));
}

// AVX2 cannot expand or compress a vector, so a table holds the shuffle for each mask.
static _Alignas(32) uint8_t pull_shuffles[256][32];
static _Alignas(16) uint8_t push_shuffles[256][16];

static void prepare_vectors(void) {
    memset(pull_shuffles, 0x80, sizeof pull_shuffles);
    for (int mask = 0; mask < 256; mask++) {
        int unused = WIDTH - __builtin_popcount(mask);
        for (int element = 0; element < WIDTH; element++) {
            int rank = __builtin_popcount(mask & ((1 << element) - 1));
            for (int byte = 0; byte < 2 && mask >> element & 1; byte++) {
                pull_shuffles[mask][4 * element + byte] = 2 * rank + byte;
                push_shuffles[mask][2 * (unused + rank) + byte] = 2 * element + byte;
            }
        }
    }
}

INLINE Vector pull_words(Vector v, Mask mask, uint16_t **cursor) {
    int bits = _mm256_movemask_ps((__m256)mask);
    __m256i words = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)*cursor));
    *cursor += __builtin_popcount(bits);
    return v << (mask & 16) | (Vector)_mm256_shuffle_epi8(words, *(__m256i *)pull_shuffles[bits]);
}

INLINE void push_words(Vector v, Mask mask, uint16_t **cursor) {
    int bits = _mm256_movemask_ps((__m256)mask);
    __m256i low = (__m256i)(v & 0xFFFF);
    __m128i words = _mm_packus_epi32(_mm256_castsi256_si128(low), _mm256_extracti128_si256(low, 1));
    words = _mm_shuffle_epi8(words, *(__m128i *)push_shuffles[bits]);
    _mm_storeu_si128((__m128i *)(*cursor - WIDTH), words);
    *cursor -= __builtin_popcount(bits);
}
