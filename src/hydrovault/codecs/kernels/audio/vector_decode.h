// The decoder's inner loop. Entropy decoding is one long chain of dependent steps, so prediction
// shares its loop and runs while the processor would otherwise wait.

#pragma once

#include "vector_predict.h"
#include "vector_rans.h"

// Takes the coefficient pairs four at a time, as those beyond the count are zero. The newest
// samples come last, because they are the last to be ready.
INLINE void sum_own_taps(const Filter *filter, int row, int half, Vector sums[PARTS]) {
    size_t pairs_left = (filter->predictors.pair_count[0] + 3) & ~3;
    const Row *pair = &filter->predictors.pairs[0][pairs_left];
    const Row *history = &filter->history[half][MAX_TAPS + row - 2 * pairs_left];
    FOR_PARTS (part)
        sums[part] = load(&filter->sums[half][row], part);
    for (; pairs_left; pairs_left -= 4, pair -= 4, history += 8)
        FOR_UNROLLED (i, 4)
            FOR_PARTS (part)
                sums[part] +=
                    multiply_pairs(load(pair - 1 - i, part), load(history + 1 + 2 * i, part));
}

INLINE void restore_row(Filter *filter, int row, int low_bits, const Vector residuals[PARTS],
                        Row *values) {
    Vector sums[2][PARTS] = {0};
    FOR_UNROLLED (half, half_count(low_bits))
        sum_own_taps(filter, row, half, sums[half]);
    FOR_PARTS (part) {
        Prediction prediction = finish_prediction(&filter->predictors, sums[HIGH][part],
                                                  sums[LOW][part], low_bits, part);
        Vector value = prediction.value + turn_sign(residuals[part], prediction.rounded_up);
        store(values, part, value);
        FOR_UNROLLED (half, half_count(low_bits)) {
            Row *history = &filter->history[half][MAX_TAPS + row];
            store(history, part, pair_of(half_of(value, half, low_bits), load(history - 1, part)));
        }
    }
}

INLINE void decode_rows(ChannelDecoder *decoder, int first_row, int low_bits, Row *block) {
    const Tracker tracker = make_tracker(decoder->coding);
    const Geometry *geometry = decoder->geometry;
    const uint32_t *slots = decoder->slots;
    Filter *filter = decoder->filter;
    States states = load_states(decoder->rans);
    Vector residuals[PARTS];
    Scale scales[PARTS];
    Cut cuts[PARTS];
    FOR_PARTS (part)
        scales[part] = (Scale){load(&decoder->fast_mean, part), load(&decoder->slow_mean, part),
                               load(&decoder->level, part)};
    for (int row = first_row; row < first_row + BLOCK; row++) {
        if (starts_scale(row))
            FOR_PARTS (part)
                scales[part] = start_scale(&tracker, decoder->coding, part);
        FOR_PARTS (part)
            cuts[part] = cut_at(scales[part].level, inside(geometry, row, part));
        take_row(&states, slots, cuts, residuals);
        FOR_PARTS (part)
            scales[part] = follow(&tracker, scales[part], residuals[part]);
        restore_row(filter, row - first_row, low_bits, residuals, &block[row - first_row]);
    }
    FOR_PARTS (part) {
        store(&decoder->fast_mean, part, scales[part].fast);
        store(&decoder->slow_mean, part, scales[part].slow);
        store(&decoder->level, part, scales[part].level);
    }
    store_states(decoder->rans, &states);
}

// Later channels read zeros beyond the end of the frame.
static void clear_idle_lanes(const Geometry *geometry, int first_row, Row *block) {
    for (int row = 0; row < BLOCK; row++)
        FOR_PARTS (part) {
            Mask has_sample = inside(geometry, first_row + row, part);
            store(&block[row], part, choose(has_sample, load(&block[row], part), splat(0)));
        }
}

// Call it for each row of blocks in turn, with MAX_BLOCK_WORDS readable after the cursor.
static void decode_block(ChannelDecoder *decoder, int first_row, Row *block) {
    const Geometry *geometry = decoder->geometry;
    begin_block(decoder->filter, decoder->plan, decoder->planes, first_row, geometry);
    if (geometry->low_bits == 0) // compiled apart, without the low half
        decode_rows(decoder, first_row, 0, block);
    else
        decode_rows(decoder, first_row, geometry->low_bits, block);
    if (first_row + BLOCK > geometry->lane_length.lane[LANES - 1])
        clear_idle_lanes(geometry, first_row, block);
}
