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

INLINE void store(Row *row, int part, Vector v) {
    ((Vector *)row)[part] = v;
}

// Which lanes still hold a sample in this row.
INLINE Mask inside(const Geometry *geometry, int row, int part) {
    return greater(load(&geometry->lane_length, part), splat(row));
}

// The operand of add_pairs that holds a value and the one before it.
INLINE Vector pair_of(Vector now, Vector before) {
    return (now & 0xFFFF) | before << 16;
}
