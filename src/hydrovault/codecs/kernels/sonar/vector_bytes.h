// Helpers for vectors of bytes.

#pragma once

#include "vector_helpers.h"

typedef uint8_t Bytes __attribute__((vector_size(4 * WIDTH), may_alias));
typedef int8_t SignedBytes __attribute__((vector_size(4 * WIDTH)));
typedef uint16_t BytePairs __attribute__((vector_size(4 * WIDTH)));

INLINE Bytes splat_byte(uint8_t value) {
    return (Bytes){0} + value;
}

// Each instruction set supplies:
//
//   average(a, b)            (a + b + 1) >> 1, unsigned
//   add_capped(a, b)         unsigned, and at most 255
//   add_clamped(a, b)        signed, and within -128 to 127
//   lesser(a, b)             unsigned
//   slide(before, v)         the last 32-bit element of `before`, then all but the last of `v`

#if defined(__x86_64__)

#if defined(VECTOR_AVX512)
#define ON_BYTES(name, a, b) (Bytes) _mm512_##name((__m512i)(a), (__m512i)(b))
#elif defined(VECTOR_AVX2)
#define ON_BYTES(name, a, b) (Bytes) _mm256_##name((__m256i)(a), (__m256i)(b))
#else
#define ON_BYTES(name, a, b) (Bytes) _mm_##name((__m128i)(a), (__m128i)(b))
#endif

INLINE Bytes average(Bytes a, Bytes b) {
    return ON_BYTES(avg_epu8, a, b);
}
INLINE Bytes add_capped(Bytes a, Bytes b) {
    return ON_BYTES(adds_epu8, a, b);
}
INLINE Bytes add_clamped(Bytes a, Bytes b) {
    return ON_BYTES(adds_epi8, a, b);
}
INLINE Bytes lesser(Bytes a, Bytes b) {
    return ON_BYTES(min_epu8, a, b);
}

#elif defined(__aarch64__)

INLINE Bytes average(Bytes a, Bytes b) {
    return (Bytes)vrhaddq_u8((uint8x16_t)a, (uint8x16_t)b);
}
INLINE Bytes add_capped(Bytes a, Bytes b) {
    return (Bytes)vqaddq_u8((uint8x16_t)a, (uint8x16_t)b);
}
INLINE Bytes add_clamped(Bytes a, Bytes b) {
    return (Bytes)vqaddq_s8((int8x16_t)a, (int8x16_t)b);
}
INLINE Bytes lesser(Bytes a, Bytes b) {
    return (Bytes)vminq_u8((uint8x16_t)a, (uint8x16_t)b);
}

#else

INLINE Bytes average(Bytes a, Bytes b) {
    return (a | b) - ((a ^ b) >> 1);
}
INLINE Bytes add_capped(Bytes a, Bytes b) {
    return (a + b) | (Bytes)(a + b < a);
}
INLINE Bytes add_clamped(Bytes a, Bytes b) {
    Bytes overflows = (Bytes)((SignedBytes)(~(a ^ b) & (a ^ (a + b))) < 0);
    return ((a + b) & ~overflows) | ((127 + (a >> 7)) & overflows);
}
INLINE Bytes lesser(Bytes a, Bytes b) {
    return b ^ ((a ^ b) & (Bytes)(a < b));
}

#endif

INLINE Vector slide(Vector before, Vector v) {
#if defined(VECTOR_AVX512)
    return (Vector)_mm512_alignr_epi32((__m512i)v, (__m512i)before, 15);
#elif defined(VECTOR_AVX2)
    __m256i middle = _mm256_permute2x128_si256((__m256i)before, (__m256i)v, 0x21);
    return (Vector)_mm256_alignr_epi8((__m256i)v, middle, 12);
#elif defined(__x86_64__)
    return (Vector)(_mm_srli_si128((__m128i)before, 12) | _mm_slli_si128((__m128i)v, 4));
#else
    return SHUFFLE(before, v, 3, 4, 5, 6);
#endif
}

// Comparisons, of bytes read as signed, and what their truth values select.

#if defined(VECTOR_AVX512)

typedef __mmask64 ByteMask;

INLINE ByteMask above(Bytes a, Bytes b) {
    return _mm512_cmpgt_epi8_mask((__m512i)a, (__m512i)b);
}
INLINE ByteMask equal(Bytes a, Bytes b) {
    return _mm512_cmpeq_epi8_mask((__m512i)a, (__m512i)b);
}
INLINE Bytes choose_bytes(ByteMask mask, Bytes a, Bytes b) {
    return (Bytes)_mm512_mask_blend_epi8(mask, (__m512i)b, (__m512i)a);
}
INLINE Bytes add_where(ByteMask mask, Bytes a, Bytes b) {
    return (Bytes)_mm512_mask_add_epi8((__m512i)a, mask, (__m512i)a, (__m512i)b);
}

#else

typedef Bytes ByteMask;

INLINE ByteMask above(Bytes a, Bytes b) {
    return (ByteMask)((SignedBytes)a > (SignedBytes)b);
}
INLINE ByteMask equal(Bytes a, Bytes b) {
    return (ByteMask)(a == b);
}
INLINE Bytes choose_bytes(ByteMask mask, Bytes a, Bytes b) {
    return (a & mask) | (b & ~mask);
}
INLINE Bytes add_where(ByteMask mask, Bytes a, Bytes b) {
    return a + (b & mask);
}

#endif
