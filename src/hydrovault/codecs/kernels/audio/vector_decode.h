// The decoder's inner loop. Entropy decoding is one long chain of dependent steps, so prediction
// shares its loop and runs while the processor would otherwise wait.

#pragma once

#include "vector_predict.h"
#include "vector_rans.h"

INLINE void sum_own_taps(const Filter *filter, int row, int half, Vector sums[PARTS]) {
    const Row *first = filter->predictors.pairs[0],
              *pair = first + ((filter->predictors.pair_count[0] + 3) & ~3);
    const Row *history = &filter->history[half][MAX_TAPS + row] - 2 * (pair - first);
    EACH_PART sums[part] = load(&filter->sums[half][row], part);
    // The newest samples come last, as they are the last to be ready. Unused taps are zero.
    for (; pair > first; pair -= 4, history += 8)
        UNROLLED for (int back = 1; back <= 4; back++) EACH_PART sums[part] +=
            multiply_pairs(load(pair - back, part), load(history + 2 * back - 1, part));
}

INLINE void restore_row(Filter *filter, int row, int low_bits, const Vector residuals[PARTS],
                        Row *values) {
    Vector sums[2][PARTS] = {0};
    UNROLLED for (int half = 0; half < half_count(low_bits); half++)
        sum_own_taps(filter, row, half, sums[half]);
    EACH_PART {
        Prediction prediction = finish_prediction(&filter->predictors, sums[HIGH][part],
                                                  sums[LOW][part], low_bits, part);
        Vector value = prediction.value + turn_sign(residuals[part], prediction.rounded_up);
        store(values, part, value);
        UNROLLED for (int half = 0; half < half_count(low_bits); half++) {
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
    EACH_PART scales[part] = (Scale){load(&decoder->fast_mean, part),
                                     load(&decoder->slow_mean, part), load(&decoder->level, part)};
    for (int row = first_row; row < first_row + BLOCK; row++) {
        if (starts_scale(row))
            EACH_PART scales[part] = start_scale(&tracker, decoder->coding, part);
        EACH_PART cuts[part] = cut_at(scales[part].level, inside(geometry, row, part));
        take_row(&states, slots, cuts, residuals);
        EACH_PART scales[part] = follow(&tracker, scales[part], residuals[part]);
        restore_row(filter, row - first_row, low_bits, residuals, &block[row - first_row]);
    }
    EACH_PART {

        store(&decoder->fast_mean, part, scales[part].fast);
        store(&decoder->slow_mean, part, scales[part].slow);
        store(&decoder->level, part, scales[part].level);
    }
    store_states(decoder->rans, &states);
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
        for (int row = 0; row < BLOCK; row++)
            EACH_PART store(
                &block[row], part,
                choose(inside(geometry, first_row + row, part), load(&block[row], part), splat(0)));
}
