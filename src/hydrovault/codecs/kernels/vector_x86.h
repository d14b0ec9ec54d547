// What the SSE4.1, AVX2 and AVX-512 helpers share.

#pragma once

// The gather instruction is microcoded on many processors, and stalls the work around it. Single
// loads are quicker, if the compiler is made to read their indices from memory.
INLINE const uint32_t *in_memory(Vector *indices) {
    __asm__("" : "+m"(*indices));
    return (const uint32_t *)indices;
}

INLINE __m128i gather_four(const uint32_t *table, const uint32_t *at) {
    __m128i four = _mm_cvtsi32_si128(table[at[0]]);
    four = _mm_insert_epi32(four, table[at[1]], 1);
    four = _mm_insert_epi32(four, table[at[2]], 2);
    return _mm_insert_epi32(four, table[at[3]], 3);
}

#if WIDTH >= 8
INLINE __m256i gather_eight(const uint32_t *table, const uint32_t *at) {
    return _mm256_set_m128i(gather_four(table, at + 4), gather_four(table, at));
}
#endif
