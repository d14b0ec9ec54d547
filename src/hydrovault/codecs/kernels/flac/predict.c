#include "predict.h"

// The latest sample comes last, so that the rest of the sum need not wait for it.
INLINE uint64_t prediction(const int64_t *coefficients, int order, int shift, const int64_t *next) {
    uint64_t sum = 0;
    _Pragma("GCC unroll 16") for (int lag = order; lag >= 1; lag--) {
        sum += (uint64_t)coefficients[lag - 1] * (uint64_t)next[-lag];
    }
    return (uint64_t)((int64_t)sum >> shift);
}

INLINE void filter_of_order(const Subframe *subframe, int order, bool restore, int64_t *values) {
    int64_t coefficients[MAX_ORDER];
    int length = subframe->length, shift = subframe->shift;
    for (int index = 0; index < order; index++)
        coefficients[index] = subframe->coefficients[index];
    if (restore)
        for (int index = order; index < length; index++)
            values[index] += prediction(coefficients, order, shift, values + index);
    else
        for (int index = length - 1; index >= order; index--)
            values[index] -= prediction(coefficients, order, shift, values + index);
}

#define UNROLLED_ORDER(order)                                                                      \
    case order:                                                                                    \
        filter_of_order(subframe, order, restore, values);                                         \
        break

// The orders that encoders use by default each get a loop of their own.
static void filter(const Subframe *subframe, bool restore, int64_t *values) {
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
        filter_of_order(subframe, subframe->order, restore, values);
    }
}

void to_values(const Subframe *subframe, int64_t *samples) {
    if (subframe->wasted_bits)
        for (int index = 0; index < subframe->length; index++)
            samples[index] >>= subframe->wasted_bits;
    if (is_predicted(subframe))
        filter(subframe, false, samples);
}

void to_samples(const Subframe *subframe, int64_t *values) {
    if (is_predicted(subframe))
        filter(subframe, true, values);
    else if (subframe->type == CONSTANT)
        for (int index = 1; index < subframe->length; index++)
            values[index] = values[0];
    if (subframe->wasted_bits)
        for (int index = 0; index < subframe->length; index++)
            values[index] = (int64_t)((uint64_t)values[index] << subframe->wasted_bits);
}

void to_stereo_pair(const Header *header, int64_t *first, int64_t *second) {
    int code = header->channel_code;
    for (int index = 0; code >= LEFT_SIDE && index < header->block_size; index++) {
        int64_t left = first[index], right = second[index], side = left - right;
        first[index] = code == LEFT_SIDE ? left : code == SIDE_RIGHT ? side : (left + right) >> 1;
        second[index] = code == SIDE_RIGHT ? right : side;
    }
}

void to_left_and_right(const Header *header, int64_t *first, int64_t *second) {
    int code = header->channel_code;
    for (int index = 0; code >= LEFT_SIDE && index < header->block_size; index++) {
        int64_t side = code == SIDE_RIGHT ? first[index] : second[index];
        uint64_t right = code == SIDE_RIGHT  ? (uint64_t)second[index]
                         : code == LEFT_SIDE ? (uint64_t)first[index] - side
                                             : (uint64_t)first[index] - (side >> 1);
        first[index] = (int64_t)(right + side);
        second[index] = (int64_t)right;
    }
}
