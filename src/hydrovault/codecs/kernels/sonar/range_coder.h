// A range coder of 56 bits, for choices whose odds change from one to the next.

#pragma once

#include "sonar.h"

enum { RANGE_BYTES = 7, RANGE_BITS = 8 * RANGE_BYTES };

// One type serves both directions, so that a model is written once.
struct RangeCoder {
    uint8_t *data;
    size_t size, used; // `used` may pass `size`. Nothing is written there, and zeros are read.
    uint64_t range;
    uint64_t low; // While decoding, how far the coded number lies above the start of the range.
    bool decoding, damaged;
};

static inline void shift_range(RangeCoder *coder) {
    bool inside = coder->used < coder->size;
    if (coder->decoding) {
        coder->damaged |= coder->used >= coder->size + RANGE_BYTES - 1;
        coder->low = coder->low << 8 | (inside ? coder->data[coder->used] : 0);
    } else {
        if (inside) {
            coder->data[coder->used] = coder->low >> (RANGE_BITS - 8);
            bool carry = coder->low >> RANGE_BITS;
            for (size_t at = coder->used; carry && at > 0;)
                carry = ++coder->data[--at] == 0;
        }
        coder->low = coder->low << (72 - RANGE_BITS) >> (64 - RANGE_BITS);
    }
    coder->used++;
}

static inline RangeCoder start_coder(void *data, size_t size, bool decoding) {
    RangeCoder coder = {data, size, .range = 1ull << RANGE_BITS, .decoding = decoding};
    for (int byte = 0; decoding && byte < RANGE_BYTES; byte++)
        shift_range(&coder);
    return coder;
}

// Cuts the range into `total` slots, at most 2^32. A decoder gets the slot that was coded.
static inline uint64_t divide_range(RangeCoder *coder, uint64_t total) {
    coder->range /= total;
    uint64_t slot = coder->decoding ? coder->low / coder->range : 0;
    coder->damaged |= slot >= total;
    return slot < total ? slot : 0;
}

static inline void keep_slots(RangeCoder *coder, uint64_t first, uint64_t count) {
    coder->low += coder->decoding ? -first * coder->range : first * coder->range;
    for (coder->range *= count; coder->range < 1ull << (RANGE_BITS - 8); coder->range <<= 8)
        shift_range(coder);
}

// One of `total` equally likely numbers. A decoder ignores `number`, and both return it.
static inline uint64_t code_evenly(RangeCoder *coder, uint64_t number, uint64_t total) {
    if (total == 1)
        return 0;
    uint64_t slot = divide_range(coder, total);
    number = coder->decoding ? slot : number;
    keep_slots(coder, number, 1);
    return number;
}

// Whether all went well. The last byte picks a number in the range whose other bytes are zeros.
static inline bool finish_coder(RangeCoder *coder) {
    if (coder->decoding)
        return !coder->damaged && coder->used == coder->size + RANGE_BYTES - 1;
    coder->low += (1ull << (RANGE_BITS - 8)) - 1;
    shift_range(coder);
    return coder->used <= coder->size;
}
