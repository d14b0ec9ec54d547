// From a filter's sums to predictions, and between values and their codes.

#pragma once

#include "vector_filter.h"

typedef struct {
    Vector whole;   // rounded down
    Vector doubled; // its lowest bit is set where the next value up is nearer
} Prediction;

// Without AVX2, x86 is slow to shift each element by its own count.
INLINE bool shifts_all_alike(const Filter *filter) {
#if defined(__x86_64__) && WIDTH == 4
    return __builtin_expect(filter->predictors.has_one_shift, true);
#else
    return (void)filter, false;
#endif
}

INLINE Prediction finish_prediction(const Filter *filter, const Vector sums[2], int halves,
                                    bool alike, int part) {
    const LanePredictors *lanes = &filter->predictors;
    Vector whole = load(&lanes->offset, part), sum = sums[HIGH];
    if (halves == 2) {
        // The full sum has up to 48 bits, so the high sum's whole units go round it.
        Vector down = load(&lanes->high_down, part), up = load(&lanes->high_up, part);
        Vector upper = shift_all_left(sum, load(&filter->halving.low_bits, part));
        whole += alike ? shift_all_left(shift_all_signed(sum, down), up)
                       : shift_each_left(shift_each_signed(sum, down), up);
        sum = sums[LOW] + (upper & load(&lanes->below_unit, part));
    }
    Vector shift = load(&lanes->half_shift, part);
    Vector doubled = alike ? shift_all_signed(sum, shift) : shift_each_signed(sum, shift);
    return (Prediction){whole + shift_signed(doubled, 1), doubled};
}

// A value's code is its rank by distance from the prediction, fraction and all.
INLINE Vector code_of(Vector value, Prediction prediction) {
    Vector below = prediction.whole - value;
    return (below + below) ^ shift_signed(below, 31) ^ (prediction.doubled & 1);
}

INLINE Vector value_of(Vector code, Prediction prediction) {
    return prediction.whole - (code >> 1 ^ -((code ^ prediction.doubled) & 1));
}

INLINE void find_batch(Filter *filter, const Row *values, int row, int halves, int part,
                       Prediction predictions[BATCH]) {
    const LanePredictors *lanes = &filter->predictors;
    Vector sums[2][BATCH] = {0};
    Row *history = (Row *)filter->history + MAX_TAPS + row;
    make_pairs(filter, &values[row], BATCH, halves, part, history, HISTORY_ROWS);
    FOR_UNROLLED (half, halves) {
        FOR_UNROLLED (i, BATCH)
            sums[half][i] = sum_so_far(filter, row + i, half, halves, part);
        filter_batch(sums[half], lanes->pairs[0], lanes->pair_count[0],
                     &history[half * HISTORY_ROWS - 1], part);
    }
    bool alike = shifts_all_alike(filter);
    FOR_UNROLLED (i, BATCH)
        predictions[i] =
            finish_prediction(filter, (Vector[]){sums[HIGH][i], sums[LOW][i]}, halves, alike, part);
}

// Writes one row of blocks of codes or, for a sketch, of signed errors.
INLINE void compare_with_prediction(Filter *filter, const Row *values, int halves, bool as_codes,
                                    Row *block) {
    for (int row = 0; row < BLOCK; row += BATCH) {
        prefetch_rows(&values[row + 3 * BATCH], BATCH);
        for (int part = 0; part < PARTS; part++) {
            Prediction predictions[BATCH];
            find_batch(filter, values, row, halves, part, predictions);
            FOR_UNROLLED (i, BATCH) {
                Vector value = load(&values[row + i], part);
                Vector nearest = predictions[i].whole + (predictions[i].doubled & 1);
                Vector error = value - nearest, code = code_of(value, predictions[i]);
                store(&block[row + i], part, as_codes ? code : error);
            }
        }
    }
}

// Writes the codes of one row of blocks. Call it for each in turn, from the first.
static void find_codes(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                       const Geometry *geometry, Row *block) {
    const Row *values = &planes[plan->sources[0].channel][first_row];
    // Each is compiled apart, the first without the low half.
    if (begin_known_block(filter, plan, planes, first_row, geometry) == 1)
        compare_with_prediction(filter, values, 1, true, block);
    else
        compare_with_prediction(filter, values, 2, true, block);
    fill_idle_lanes(geometry, first_row, 0, block);
}
