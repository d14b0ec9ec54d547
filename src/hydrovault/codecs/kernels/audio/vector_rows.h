// Rows as vectors. The format fixes the number of lanes, so a narrow processor takes a row in
// parts.

#pragma once

#include "bits.h"
#include "kernels.h"
#include "vector.h"

enum { PARTS = LANES / WIDTH };

// These loops are unrolled, so that the arrays which they index can live in registers.
#define FOR_UNROLLED(index, count) UNROLLED for (int index = 0; index < (count); index++)
#define FOR_PARTS(part) FOR_UNROLLED (part, PARTS)
#define FOR_PARTS_BACKWARDS(part) UNROLLED for (int part = PARTS - 1; part >= 0; part--)

INLINE Vector load(const Row *row, int part) {
    return ((const Vector *)row)[part];
}

INLINE Vector *part_of(Row *row, int part) {
    return (Vector *)row + part;
}

INLINE void store(Row *row, int part, Vector v) {
    *part_of(row, part) = v;
}

// Planes outgrow the nearer caches. Asking for rows beyond the end of one is harmless.
INLINE void prefetch_rows(const Row *rows, int count) {
    FOR_UNROLLED (row, count)
        __builtin_prefetch(&rows[row]);
}

// Which lanes still hold a sample in this row.
INLINE Mask inside(const Geometry *geometry, int row, int part) {
    return greater(load(&geometry->lane_length, part), splat(row));
}

// Overwrites what lies beyond the end of the frame, in one row of blocks.
static void fill_idle_lanes(const Geometry *geometry, int first_row, int32_t filling, Row *block) {
    for (int row = MAX(geometry->lane_length.lane[LANES - 1] - first_row, 0); row < BLOCK; row++)
        FOR_PARTS (part) {
            Mask has_sample = inside(geometry, first_row + row, part);
            store(&block[row], part, choose(has_sample, load(&block[row], part), splat(filling)));
        }
}

// The operand of add_pairs that holds a value and the one before it.
INLINE Vector pair_of(Vector now, Vector before) {
#if defined(VECTOR_AVX2)
    return (Vector)_mm256_blend_epi16((__m256i)(before << 16), (__m256i)now, 0x55);
#elif defined(VECTOR_SSE4)
    return (Vector)_mm_blend_epi16((__m128i)(before << 16), (__m128i)now, 0x55);
#elif defined(__aarch64__)
    return (Vector)vtrn1q_u16((uint16x8_t)now, (uint16x8_t)before);
#else
    return (now & 0xFFFF) | before << 16;
#endif
}

// The codes of an even row and of the next, which are sent together.
typedef struct {
    Vector first;
    Vector second;
} SamplePair;

INLINE SamplePair load_sample_pair(const Row *rows, int part) {
    return (SamplePair){load(rows, part), load(rows + 1, part)};
}
