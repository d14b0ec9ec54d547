// The shifts of vector.h in SSE2, which can only shift all elements by one count. Left to itself,
// GCC takes the vector apart.

#pragma once

INLINE __m128i count_at(Vector counts, int element) {
    __m128i half = element < 2 ? (__m128i)counts : _mm_srli_si128((__m128i)counts, 8);
    return element % 2 ? _mm_srli_epi64(half, 32) : _mm_and_si128(half, _mm_cvtsi32_si128(-1));
}

// Element 0 of the first, element 1 of the second, and so on.
INLINE Vector diagonal(const __m128i rows[4]) {
    __m128 front = (__m128)_mm_unpacklo_epi64(rows[0], rows[1]);
    __m128 back = (__m128)_mm_unpackhi_epi64(rows[2], rows[3]);
    return (Vector)_mm_shuffle_ps(front, back, _MM_SHUFFLE(3, 0, 3, 0));
}

// A float's exponent makes it. The conversion of 2^31 overflows, and gives just that bit.
INLINE Vector power_of_two(Vector counts) {
    return (Vector)_mm_cvttps_epi32((__m128)((counts << 23) + (127 << 23)));
}

#if defined(VECTOR_SSE4)
INLINE Vector shift_each_left(Vector v, Vector counts) {
    return v * power_of_two(counts);
}
#else
INLINE Vector shift_each_left(Vector v, Vector counts) {
    __m128i rows[4];
    UNROLLED for (int i = 0; i < 4; i++) rows[i] = _mm_sll_epi32((__m128i)v, count_at(counts, i));
    return diagonal(rows);
}
#endif

INLINE Vector shift_each_right(Vector v, Vector counts) {
    __m128i rows[4];
    UNROLLED for (int i = 0; i < 4; i++) rows[i] = _mm_srl_epi32((__m128i)v, count_at(counts, i));
    return diagonal(rows);
}

INLINE Vector shift_each_signed(Vector v, Vector counts) {
    __m128i rows[4];
    UNROLLED for (int i = 0; i < 4; i++) rows[i] = _mm_sra_epi32((__m128i)v, count_at(counts, i));
    return diagonal(rows);
}

INLINE Vector shift_all_left(Vector v, Vector counts) {
    return (Vector)_mm_sll_epi32((__m128i)v, count_at(counts, 0));
}

INLINE Vector shift_all_signed(Vector v, Vector counts) {
    return (Vector)_mm_sra_epi32((__m128i)v, count_at(counts, 0));
}
