// The vector helpers in AVX-512. Include vector.h, which describes them.

#pragma once

#include "vector_x86.h"

typedef __mmask16 Mask;

INLINE Mask greater(Vector a, Vector b) {
    return _mm512_cmpgt_epi32_mask((__m512i)a, (__m512i)b);
}
INLINE Vector minimum(Vector a, Vector b) {
    return (Vector)_mm512_min_epi32((__m512i)a, (__m512i)b);
}
INLINE Vector maximum(Vector a, Vector b) {
    return (Vector)_mm512_max_epi32((__m512i)a, (__m512i)b);
}
INLINE Vector minimum_unsigned(Vector a, Vector b) {
    return (Vector)_mm512_min_epu32((__m512i)a, (__m512i)b);
}
INLINE Vector magnitude(Vector v) {
    return (Vector)_mm512_abs_epi32((__m512i)v);
}
INLINE bool any(Mask mask) {
    return mask != 0;
}

INLINE Vector choose(Mask mask, Vector a, Vector b) {
    return (Vector)_mm512_mask_blend_epi32(mask, (__m512i)b, (__m512i)a);
}

INLINE Vector add_pairs(Vector sum, Vector a, Vector b) {
    return (Vector)_mm512_dpwssd_epi32((__m512i)sum, (__m512i)a, (__m512i)b);
}

INLINE Vector gather_stored(const uint32_t *table, Vector *indices) {
    const uint32_t *at = in_memory(indices);
    __m512i low = _mm512_castsi256_si512(gather_eight(table, at));
    return (Vector)_mm512_inserti64x4(low, gather_eight(table, at + 8), 1);
}

INLINE Vector pull_words(Vector v, Mask mask, uint16_t **cursor) {
    __m512i words = _mm512_cvtepu16_epi32(_mm256_loadu_si256((const __m256i *)*cursor));
    *cursor += __builtin_popcount(mask);
    return choose(mask, v << 16, v) | (Vector)_mm512_maskz_expand_epi32(mask, words);
}

INLINE void push_words(Vector v, Mask mask, uint16_t **cursor) {
    int count = __builtin_popcount(mask);
    __m256i words = _mm512_cvtepi32_epi16(_mm512_mask_compress_epi32((__m512i)v, mask, (__m512i)v));
    *cursor -= count;
    _mm256_mask_storeu_epi16(*cursor, (Mask)((1u << count) - 1), words);
}

static void prepare_vectors(void) {}
