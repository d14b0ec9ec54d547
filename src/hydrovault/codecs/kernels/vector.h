// The vector helpers that kernels are written over, and the only place with intrinsics.
//
// A source file defines VECTOR_AVX512, VECTOR_AVX2 or neither, and includes this header and then
// its kernels between BEGIN_VECTOR_CODE and END_VECTOR_CODE (see cpu.h). Arithmetic, logic and
// shifts are the compiler's own vector operators. Elements are unsigned, so that they wrap.

#pragma once

#include "cpu.h"

#if defined(VECTOR_AVX512)
#define WIDTH 16
#elif defined(VECTOR_AVX2)
#define WIDTH 8
#else
#define WIDTH 4
#endif
#define REAL_WIDTH (WIDTH / 2)

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

typedef uint32_t Vector __attribute__((vector_size(4 * WIDTH), may_alias));
typedef int32_t SignedVector __attribute__((vector_size(4 * WIDTH)));
typedef float FloatVector __attribute__((vector_size(4 * WIDTH)));
typedef double RealVector __attribute__((vector_size(4 * WIDTH), may_alias));

INLINE Vector splat(uint32_t value) {
    return (Vector){0} + value;
}

// A shift to the right that keeps the sign, by one count or by a vector of counts.
INLINE Vector shift_signed(Vector v, int count) {
    return (Vector)((SignedVector)v >> count);
}

INLINE Vector shift_each_signed(Vector v, Vector counts) {
    return (Vector)((SignedVector)v >> (SignedVector)counts);
}

INLINE FloatVector to_float(Vector v) {
    return __builtin_convertvector((SignedVector)v, FloatVector);
}

INLINE Vector from_float(FloatVector v) {
    return (Vector) __builtin_convertvector(v, SignedVector);
}

// Each instruction set supplies:
//
//   Mask                     one truth value for each element
//   greater, minimum, maximum, magnitude    on elements read as signed
//   minimum_unsigned
//   choose(mask, a, b)       a where the mask holds, else b
//   any(mask)
//   add_pairs(sum, a, b)     a and b hold pairs of int16: adds low times low and high times high
//   gather(table, indices)
//   pull_words(v, mask, &p)  where the mask holds, v << 16 | *p++, lowest element first
//   push_words(v, mask, &p)  where the mask holds, *--p = v, highest element first
//
// The last two may touch WIDTH words beyond those that they use.

#if defined(VECTOR_AVX512) || defined(VECTOR_AVX2)

// The gather instruction is microcoded on many processors, and stalls the work around it. Single
// loads are quicker, if the compiler is made to read their indices from memory.
typedef union {
    Vector vector;
    uint32_t element[WIDTH];
} Indices;

INLINE void spill(Indices *indices, Vector vector) {
    indices->vector = vector;
    __asm__("" : "+m"(*indices));
}

INLINE __m128i gather_four(const uint32_t *table, const uint32_t *at) {
    __m128i four = _mm_cvtsi32_si128(table[at[0]]);
    four = _mm_insert_epi32(four, table[at[1]], 1);
    four = _mm_insert_epi32(four, table[at[2]], 2);
    return _mm_insert_epi32(four, table[at[3]], 3);
}

INLINE __m256i gather_eight(const uint32_t *table, const uint32_t *at) {
    return _mm256_set_m128i(gather_four(table, at + 4), gather_four(table, at));
}

#endif

#if defined(VECTOR_AVX512)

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

INLINE Vector gather(const uint32_t *table, Vector indices) {
    Indices at;
    spill(&at, indices);
    __m512i low = _mm512_castsi256_si512(gather_eight(table, &at.element[0]));
    return (Vector)_mm512_inserti64x4(low, gather_eight(table, &at.element[8]), 1);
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

#else

typedef Vector Mask;

INLINE Mask greater(Vector a, Vector b) {
    return (Mask)((SignedVector)a > (SignedVector)b);
}
INLINE Vector choose(Mask mask, Vector a, Vector b) {
    return (a & mask) | (b & ~mask);
}

#endif

#if defined(VECTOR_AVX2)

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

INLINE Vector gather(const uint32_t *table, Vector indices) {
    Indices at;
    spill(&at, indices);
    return (Vector)gather_eight(table, at.element);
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

#else

static void prepare_vectors(void) {}

#endif

#if !defined(VECTOR_AVX512) && !defined(VECTOR_AVX2)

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

// Compilers do not find these instructions by themselves. Every x86-64 and aarch64 has them.
INLINE Vector add_pairs(Vector sum, Vector a, Vector b) {
#if defined(__x86_64__)
    return sum + (Vector)_mm_madd_epi16((__m128i)a, (__m128i)b);
#elif defined(__aarch64__)
    int32x4_t low = vmull_s16(vget_low_s16((int16x8_t)a), vget_low_s16((int16x8_t)b));
    return sum + (Vector)vpaddq_s32(low, vmull_high_s16((int16x8_t)a, (int16x8_t)b));
#else
    return sum + shift_signed(a << 16, 16) * shift_signed(b << 16, 16) +
           shift_signed(a, 16) * shift_signed(b, 16);
#endif
}

INLINE Vector gather(const uint32_t *table, Vector indices) {
    return (Vector){table[indices[0]], table[indices[1]], table[indices[2]], table[indices[3]]};
}

INLINE Vector pull_words(Vector v, Mask mask, uint16_t **cursor) {
    Vector words = {0};
    UNROLLED for (int element = 0; element < WIDTH; element++) {
        words[element] = **cursor;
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

#endif

#if WIDTH == 16
#define ZIP(n)                                                                                     \
    n, n + 16, n + 1, n + 17, n + 2, n + 18, n + 3, n + 19, n + 4, n + 20, n + 5, n + 21, n + 6,   \
        n + 22, n + 7, n + 23
#elif WIDTH == 8
#define ZIP(n) n, n + 8, n + 1, n + 9, n + 2, n + 10, n + 3, n + 11
#else
#define ZIP(n) n, n + 4, n + 1, n + 5
#endif

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Vector){__VA_ARGS__})
#endif

// Transposes a square of WIDTH vectors. The strides count vectors.
INLINE void transpose(Vector *out, size_t out_stride, const Vector *in, size_t in_stride) {
    Vector now[WIDTH], next[WIDTH];
    UNROLLED for (int i = 0; i < WIDTH; i++) now[i] = in[i * in_stride];
    UNROLLED for (int round = 0; round < __builtin_ctz(WIDTH); round++) {
        UNROLLED for (int i = 0; i < WIDTH / 2; i++) {
            next[2 * i] = SHUFFLE(now[i], now[i + WIDTH / 2], ZIP(0));
            next[2 * i + 1] = SHUFFLE(now[i], now[i + WIDTH / 2], ZIP(WIDTH / 2));
        }
        UNROLLED for (int i = 0; i < WIDTH; i++) now[i] = next[i];
    }
    UNROLLED for (int i = 0; i < WIDTH; i++) out[i * out_stride] = now[i];
}
