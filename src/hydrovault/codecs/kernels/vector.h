// The vector helpers that kernels are written over. Only the vector_*.h beside it use intrinsics.
//
// A source file defines VECTOR_AVX512, VECTOR_AVX2, VECTOR_SSE4 or none, and includes this header
// and then its kernels between BEGIN_VECTOR_CODE and END_VECTOR_CODE (see cpu.h). Arithmetic, logic
// and shifts by one count are the compiler's own vector operators. Elements are unsigned, so they
// wrap.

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

// A shift to the right that keeps the sign.
INLINE Vector shift_signed(Vector v, int count) {
    return (Vector)((SignedVector)v >> count);
}

// Shifts by a vector of counts, each below 32. The shift_all kind needs all counts to be alike.
#if defined(__x86_64__) && WIDTH == 4
#include "vector_sse2_shifts.h"
#else

INLINE Vector shift_each_left(Vector v, Vector counts) {
    return v << counts;
}
INLINE Vector shift_each_right(Vector v, Vector counts) {
    return v >> counts;
}
INLINE Vector shift_each_signed(Vector v, Vector counts) {
    return (Vector)((SignedVector)v >> (SignedVector)counts);
}
INLINE Vector shift_all_left(Vector v, Vector counts) {
    return shift_each_left(v, counts);
}
INLINE Vector shift_all_signed(Vector v, Vector counts) {
    return shift_each_signed(v, counts);
}

#endif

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
//   gather_stored(table, &indices)          each index's entry
//   pull_words(v, mask, &p)  where the mask holds, v << 16 | *p++, lowest element first
//   push_words(v, mask, &p)  where the mask holds, *--p = v, highest element first
//
// The last two may touch WIDTH words beyond those that they use, and need prepare_vectors() to have
// been called once. Words to pull may lie at any alignment.

#if !defined(VECTOR_AVX512)

typedef Vector Mask;

INLINE Mask greater(Vector a, Vector b) {
    return (Mask)((SignedVector)a > (SignedVector)b);
}
INLINE Vector choose(Mask mask, Vector a, Vector b) {
    return (a & mask) | (b & ~mask);
}

#endif

#if defined(VECTOR_AVX512)
#include "vector_avx512.h"
#elif defined(VECTOR_AVX2)
#include "vector_avx2.h"
#elif defined(VECTOR_SSE4)
#include "vector_sse4.h"
#elif defined(__aarch64__)
#include "vector_neon.h"
#else
#include "vector_plain.h"
#endif

INLINE Vector gather(const uint32_t *table, Vector indices) {
    return gather_stored(table, &indices);
}

// A long run of add_pairs, in whatever form is quickest until it is finished. NEON has its own.
#if !defined(__aarch64__)

typedef Vector PairSum;

INLINE PairSum start_pair_sum(Vector v) {
    return v;
}
INLINE PairSum extend_pair_sum(PairSum sum, Vector a, Vector b) {
    return add_pairs(sum, a, b);
}
INLINE Vector finish_pair_sum(PairSum sum) {
    return sum;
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
