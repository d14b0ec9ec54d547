// What the sonar kernels need beyond vector.h, for 32-bit elements.

#pragma once

#include "vector.h"

// Unrolled loops, in which the index is a constant.
#define UPWARDS(i, count) UNROLLED for (int i = 0; i < (count); i++)
#define DOWNWARDS(i, count) UNROLLED for (int i = (count) - 1; i >= 0; i--)

INLINE Vector wrap_each(Vector v, int bits) {
    return shift_signed(v << (32 - bits), 32 - bits);
}

INLINE Vector load_vector(const void *unaligned) {
    Vector v;
    memcpy(&v, unaligned, sizeof v);
    return v;
}

// Copies `count` elements of each of WIDTH stretches, which lie `stride` elements apart.
INLINE void load_rows(Vector *rows, const void *first, size_t stride, int count) {
    for (int row = 0; row < count; row += WIDTH) {
        Vector square[WIDTH];
        UPWARDS(i, WIDTH) square[i] = load_vector((const char *)first + 4 * (i * stride + row));
        transpose(rows + row, 1, square, 1);
    }
}

INLINE void store_rows(const Vector *rows, void *first, size_t stride, int count) {
    for (int row = 0; row < count; row += WIDTH) {
        Vector square[WIDTH];
        transpose(square, 1, rows + row, 1);
        UPWARDS(i, WIDTH) {
            memcpy((char *)first + 4 * (i * stride + row), square + i, sizeof(Vector));
        }
    }
}

// Elements `n` to `n + WIDTH - 1` of two vectors that lie end to end.
#define FOUR_FROM(n) n, n + 1, n + 2, n + 3
#if WIDTH == 16
#define SLIDE(a, b, n)                                                                             \
    SHUFFLE(a, b, FOUR_FROM(n), FOUR_FROM(n + 4), FOUR_FROM(n + 8), FOUR_FROM(n + 12))
#define EACH_DOUBLING(step) step(1), step(2), step(4), step(8)
#elif WIDTH == 8
#define SLIDE(a, b, n) SHUFFLE(a, b, FOUR_FROM(n), FOUR_FROM(n + 4))
#define EACH_DOUBLING(step) step(1), step(2), step(4)
#else
#define SLIDE(a, b, n) SHUFFLE(a, b, FOUR_FROM(n))
#define EACH_DOUBLING(step) step(1), step(2)
#endif

// Each element plus all those before it.
INLINE Vector running_sums(Vector v) {
#define ADD_EARLIER(n) v += SLIDE(splat(0), v, WIDTH - n)
    return EACH_DOUBLING(ADD_EARLIER), v;
}

// In every element, and read as signed.
INLINE Vector greatest_element(Vector v) {
#define KEEP_GREATER(n) v = maximum(v, SLIDE(v, v, n))
    return EACH_DOUBLING(KEEP_GREATER), v;
}

typedef uint16_t NarrowVector __attribute__((vector_size(2 * WIDTH), aligned(2), may_alias));

INLINE Vector widen(const uint16_t *values) {
#if defined(VECTOR_AVX512) // GCC would widen each half and join them.
    return (Vector)_mm512_cvtepu16_epi32(_mm256_loadu_si256((const __m256i *)values));
#else
    return __builtin_convertvector(*(const NarrowVector *)values, Vector);
#endif
}

INLINE void narrow(uint16_t *values, Vector v) {
    *(NarrowVector *)values = __builtin_convertvector(v, NarrowVector);
}

// Like `gather`, for indices of any type that already lie in memory.
#if defined(VECTOR_AVX512) || defined(VECTOR_AVX2)
#define INSERT(four, table, at, i) _mm_insert_epi32(four, (table)[(at)[i]], i)
#define LOOK_UP_4(t, at)                                                                           \
    INSERT(INSERT(INSERT(_mm_cvtsi32_si128((t)[*(at)]), t, at, 1), t, at, 2), t, at, 3)
#define LOOK_UP_8(t, at) _mm256_set_m128i(LOOK_UP_4(t, (at) + 4), LOOK_UP_4(t, at))
#endif

#if defined(VECTOR_AVX512)
#define LOOK_UP(t, at)                                                                             \
    (Vector) _mm512_inserti64x4(_mm512_castsi256_si512(LOOK_UP_8(t, at)), LOOK_UP_8(t, (at) + 8), 1)
#elif defined(VECTOR_AVX2)
#define LOOK_UP(t, at) (Vector) LOOK_UP_8(t, at)
#else
#define LOOK_UP(t, at) ((Vector){(t)[(at)[0]], (t)[(at)[1]], (t)[(at)[2]], (t)[(at)[3]]})
#endif

// Indices that the compiler must read back from memory, which is quicker than extracting them.
typedef union {
    Vector vector;
    uint32_t elements[WIDTH];
} Places;

INLINE void set_places(Places *places, Vector vector) {
    places->vector = vector;
    __asm__("" : "+m"(*places));
}
