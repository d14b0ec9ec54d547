// The decoder's inner loop. Entropy decoding is one long chain of dependent steps, so prediction
// shares its loop and runs while the processor would otherwise wait.

#pragma once

#include "vector_predict.h"
#include "vector_rans.h"

// Adds a run of coefficient pairs, in two chains so that each multiplication need not wait.
INLINE Vector add_run(Vector sum, const Row *pairs, const Row *newest, int first, int count,
                      int part) {
    Vector chains[2] = {{0}, sum};
    FOR_UNROLLED (i, count) {
        int pair = first + count - 1 - i;
        chains[i % 2] =
            add_pairs(chains[i % 2], load(&pairs[pair], part), load(newest - 2 * pair, part));
    }
    return chains[0] + chains[1];
}

// The runs have fixed lengths, and pairs beyond the count are zero. The newest samples come last,
// because they are the last to be ready.
INLINE Vector sum_own_taps(const Filter *filter, int row, int half, int part) {
    const Row *pairs = filter->predictors.pairs[0];
    const Row *newest = &filter->history[half][MAX_TAPS + row - 1];
    int count = filter->predictors.pair_count[0];
    Vector sum = load(&filter->sums[half][row], part);
    if (__builtin_expect(count > 16, false))
        sum = add_run(sum, pairs, newest, 16, MAX_TAPS / 2 - 16, part);
    if (count > 8)
        sum = add_run(sum, pairs, newest, 8, 8, part);
    return add_run(sum, pairs, newest, 0, 8, part);
}

INLINE void restore_row(Filter *filter, int row, int low_bits, const Vector residuals[PARTS],
                        Row *values) {
    FOR_PARTS (part) {
        Vector high_sum = sum_own_taps(filter, row, HIGH, part);
        Vector low_sum = low_bits ? sum_own_taps(filter, row, LOW, part) : splat(0);
        Prediction prediction =
            finish_prediction(&filter->predictors, high_sum, low_sum, low_bits, part);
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
