// Finds the step that a channel's samples have in common, and divides it out.

#pragma once

#include "vector_rows.h"

// Division by multiplying with an inverse modulo 2^32 (Granlund and Montgomery). A multiple of
// the divisor gives its quotient; any other number gives more than the largest quotient.
typedef struct {
    uint32_t inverse;
    int twos;
    uint32_t largest_quotient;
} Divisor;

static Divisor make_divisor(uint32_t value) {
    int twos = __builtin_ctz(value);
    uint32_t odd = value >> twos, inverse = odd;
    for (int round = 0; round < 4; round++)
        inverse *= 2 - odd * inverse;
    return (Divisor){inverse, twos, UINT32_MAX / value};
}

INLINE Vector divide_exactly(Vector v, Divisor divisor) {
    Vector product = v * divisor.inverse;
    return product >> divisor.twos | product << (-divisor.twos & 31);
}

INLINE bool divides_row(Divisor divisor, const Row *row, int32_t lowest) {
    const uint32_t sign = 0x80000000;
    bool misfit = false;
    FOR_PARTS (part) {
        Vector quotient = divide_exactly(load(row, part) - (uint32_t)lowest, divisor);
        misfit |= any(greater(quotient ^ sign, splat(divisor.largest_quotient ^ sign)));
    }
    return !misfit;
}

static uint32_t greatest_common_divisor(uint32_t a, uint32_t b) {
    return b ? greatest_common_divisor(b, a % b) : a;
}

// The largest step that divides every difference between samples; zero if there is no difference.
static uint32_t common_step(const Row *plane, const Geometry *geometry, Extent extent) {
    uint32_t step = (uint32_t)extent.highest - extent.lowest;
    for (int row = 0; row < geometry->rows && step > 1;) {
        for (int lane = 0; lane < LANES; lane++)
            step = greatest_common_divisor(step, (uint32_t)plane[row].lane[lane] - extent.lowest);
        Divisor divisor = make_divisor(step);
        while (step > 1 && row < geometry->rows && divides_row(divisor, &plane[row], extent.lowest))
            row++;
    }
    return step;
}

// Turns samples into steps from the centre, and the padding into zeros. Returns how many rows of
// blocks then fit 16 bits.
static int to_values(Row *plane, const Geometry *geometry, int32_t lowest, uint32_t step,
                     uint32_t centre) {
    Divisor divisor = make_divisor(MAX(step, 1));
    int quiet_count = 0;
    for (int first_row = 0; first_row < geometry->rows; first_row += BLOCK) {
        Row *block = &plane[first_row];
        Vector seen = {0};
        for (int row = 0; row < BLOCK; row++)
            FOR_PARTS (part) {
                Vector steps = load(&block[row], part) - (uint32_t)lowest;
                Vector value = (step > 1 ? divide_exactly(steps, divisor) : steps) - centre;
                store(&block[row], part, value);
                seen |= value + 0x8000;
            }
        fill_idle_lanes(geometry, first_row, 0, block);
        quiet_count += !any(greater(seen >> 16, splat(0)));
    }
    return quiet_count;
}
