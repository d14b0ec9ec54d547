// One channel of the caller's interleaved samples to 64-bit values, and back.

#pragma once

#include "kernels.h"

INLINE void load(const Rows *rows, size_t at, size_t stride, int count, int64_t *samples) {
    int spare_bits = -rows->depth & 7, bytes = sample_bytes(rows->depth);
    const void *data = rows->data;
    for (int index = 0; index < count; index++, at += stride) {
        int32_t value = bytes == 1   ? ((const uint8_t *)data)[at] - 128
                        : bytes == 2 ? ((const int16_t *)data)[at]
                                     : ((const int32_t *)data)[at];
        samples[index] = value >> spare_bits;
    }
}

INLINE void store(const Rows *rows, size_t at, size_t stride, int count, const int64_t *samples) {
    int depth = rows->depth, spare_bits = -depth & 7, bytes = sample_bytes(depth);
    void *data = rows->data;
    for (int index = 0; index < count; index++, at += stride) {
        int32_t value = (int32_t)((uint32_t)samples[index] << (32 - depth));
        value >>= 32 - depth - spare_bits;
        if (bytes == 1)
            ((uint8_t *)data)[at] = (uint8_t)(value + 128);
        else if (bytes == 2)
            ((int16_t *)data)[at] = (int16_t)value;
        else
            ((int32_t *)data)[at] = value;
    }
}

static bool all_fit(const int64_t *samples, int count, int depth) {
    uint64_t half = (uint64_t)1 << (depth - 1), seen = 0;
    for (int index = 0; index < count; index++)
        seen |= samples[index] + half;
    return seen >> depth == 0;
}

// A stride that is known to be one lets the compiler use vectors.
static void load_channel(const Rows *rows, int first_row, int channel, int count,
                         int64_t *samples) {
    if (rows->channels == 1)
        load(rows, first_row, 1, count, samples);
    else
        load(rows, (size_t)first_row * rows->channels + channel, rows->channels, count, samples);
}

static bool store_channel(const Rows *rows, int first_row, int channel, int count,
                          const int64_t *samples) {
    if (rows->channels == 1)
        store(rows, first_row, 1, count, samples);
    else
        store(rows, (size_t)first_row * rows->channels + channel, rows->channels, count, samples);
    return all_fit(samples, count, rows->depth);
}
