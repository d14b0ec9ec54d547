// The decoder's inner loop. Entropy decoding is one long chain of dependent steps, so prediction
// shares its loop and runs while the processor would otherwise wait.

#pragma once

#include "vector_predict.h"
#include "vector_rans.h"

INLINE void sum_own_taps(const Filter *filter, int row, int half, Vector sums[PARTS]) {
    const Row *coefficients = filter->predictors.pairs[0];
    const Row *history = &filter->history[half][MAX_TAPS + row - 1];
    EACH_PART sums[part] = load(&filter->sums[half][row], part);
    // The newest samples come last, as they are the last to be ready. Unused taps are zero.
    for (int end = (filter->predictors.pair_count[0] + 3) & ~3; end > 0; end -= 4)
        UNROLLED for (int back = 1; back <= 4; back++) EACH_PART sums[part] += multiply_pairs(
            load(&coefficients[end - back], part), load(history - 2 * (end - back), part));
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
    const uint16_t *cursor = decoder->rans->cursor;
    Vector states[PARTS], residuals[PARTS];
    Means means[PARTS];
    Cut cuts[PARTS];
    EACH_PART {
        states[part] = load(&decoder->rans->states, part);
        means[part] = (Means){load(&decoder->fast_mean, part), load(&decoder->slow_mean, part)};
    }
    for (int row = first_row; row < first_row + BLOCK; row++) {
        if (__builtin_expect(starts_scale(row), false))
            EACH_PART means[part] = start_means(decoder->coding, part);
        EACH_PART cuts[part] = cut_at(level_of(&tracker, means[part]), inside(geometry, row, part));
        take_row(states, slots, cuts, &cursor, residuals);
        EACH_PART means[part] = follow(&tracker, means[part], residuals[part]);
        restore_row(filter, row - first_row, low_bits, residuals, &block[row - first_row]);
    }
    EACH_PART {
        store(&decoder->rans->states, part, states[part]);
        store(&decoder->fast_mean, part, means[part].fast);
        store(&decoder->slow_mean, part, means[part].slow);
    }
    decoder->rans->cursor += cursor - decoder->rans->cursor;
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
