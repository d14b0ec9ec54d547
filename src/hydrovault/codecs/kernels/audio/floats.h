// Takes one channel of floats apart into integers to predict, plain bits, and whole floats.
//
// An integer of zero stands for the next whole float: a zero, an infinity, a NaN, or any value
// that the model misses. Joining works on bit patterns alone, so no rounding mode can alter it.

#pragma once

#include "bits.h"

// With a mantissa, a float is its integer times mantissa * 2^(exponent - 63), rounded, and then
// corrected by `bits` plain bits. Without, the integer is the part of the float that is worth
// 2^exponent or more, and plain bits make that up to `bits` significant bits.
typedef struct {
    uint64_t mantissa;
    int exponent;
    int bits;
} FloatModel;

typedef struct {
    uint8_t *floats; // at any alignment
    int32_t *integers;
    size_t count;
    int float_bytes;
} FloatChannel;

bool float_model_is_valid(FloatModel model, int float_bytes);

// Returns the number of whole floats. `whole` must have room for them all.
size_t split_floats(const FloatChannel *channel, FloatModel model, BitWriter *plain,
                    uint8_t *whole);

// Returns false unless the plain bits and the whole floats are exactly used up.
bool join_floats(const FloatChannel *channel, FloatModel model, BitReader *plain,
                 const uint8_t *whole, size_t whole_count);
