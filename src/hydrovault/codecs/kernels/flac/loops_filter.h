// FLAC's linear prediction, a sample at a time. Sums wrap, so that no input is undefined.

#pragma once

#include "kernels.h"

// The latest sample comes last, so that the rest of the sum need not wait for it.
INLINE uint64_t prediction(const int64_t *coefficients, int order, int shift, const int64_t *next) {
    uint64_t sum = 0;
    _Pragma("GCC unroll 16") for (int lag = order; lag >= 1; lag--) {
        sum += (uint64_t)coefficients[lag - 1] * (uint64_t)next[-lag];
    }
    return (uint64_t)((int64_t)sum >> shift);
}

INLINE void filter_of_order(const Subframe *subframe, int order, bool restore, Partition part,
                            int64_t *values) {
    int64_t coefficients[MAX_ORDER];
    int shift = subframe->shift;
    for (int index = 0; index < order; index++)
        coefficients[index] = subframe->coefficients[index];
    if (restore)
        for (int index = part.start; index < part.stop; index++)
            values[index] += prediction(coefficients, order, shift, values + index);
    else
        for (int index = part.stop - 1; index >= part.start; index--)
            values[index] -= prediction(coefficients, order, shift, values + index);
}

#define UNROLLED_ORDER(order)                                                                      \
    case order:                                                                                    \
        filter_of_order(subframe, order, restore, part, values);                                   \
        break

// Adds or subtracts the prediction in a range that starts at the order or later. The orders that
// encoders use by default each get a loop of their own.
static void filter(const Subframe *subframe, bool restore, Partition part, int64_t *values) {
    switch (subframe->order) {
        UNROLLED_ORDER(0);
        UNROLLED_ORDER(1);
        UNROLLED_ORDER(2);
        UNROLLED_ORDER(3);
        UNROLLED_ORDER(4);
        UNROLLED_ORDER(5);
        UNROLLED_ORDER(6);
        UNROLLED_ORDER(7);
        UNROLLED_ORDER(8);
        UNROLLED_ORDER(9);
        UNROLLED_ORDER(10);
        UNROLLED_ORDER(11);
        UNROLLED_ORDER(12);
    default:
        filter_of_order(subframe, subframe->order, restore, part, values);
    }
}

#if defined(PATH_AVX2)
#include "loops_filter_avx2.h"
#else

static void subtract_prediction(const Subframe *subframe, int64_t *samples) {
    filter(subframe, false, (Partition){subframe->order, subframe->length}, samples);
}

static void add_predictions(const Subframe *const *subframes, int64_t *const *values, int count) {
    for (int index = 0; index < count; index++) {
        const Subframe *subframe = subframes[index];
        filter(subframe, true, (Partition){subframe->order, subframe->length}, values[index]);
    }
}

#endif
