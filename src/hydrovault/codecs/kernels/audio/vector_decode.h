// The decoder's inner loop. Entropy decoding is one long chain of dependent steps, so prediction
// shares its loop and runs while the processor would otherwise wait.

#pragma once

#include "vector_predict.h"
#include "vector_rans.h"

// Coefficient pairs are taken in runs of this many. Those beyond the count are zero.
enum { RUN = 4 };

// Adds pairs from `first` on to both rows of a couple. Each row has two sums, so that a
// multiplication need not wait for the one before. The newest samples come last.
INLINE void add_run(PairSum sums[2][2], const Row *pairs, const Row *history, int first, int count,
                    int part) {
    FOR_UNROLLED (i, count) {
        int pair = first + count - 1 - i;
        Vector coefficients = load(&pairs[pair], part);
        FOR_UNROLLED (row, 2)
            sums[row][i % 2] = extend_pair_sum(sums[row][i % 2], coefficients,
                                               load(&history[row - 1 - 2 * pair], part));
    }
}

// The sums for both rows of a couple, but for the newest pair of taps.
INLINE void sum_older_taps(const Filter *filter, int row, int half, int low_bits, int part,
                           Vector totals[2][2]) {
    const Row *pairs = filter->predictors.pairs[0];
    const Row *history = &filter->history[half][MAX_TAPS + row];
    PairSum sums[2][2];
    FOR_UNROLLED (i, 2) {
        sums[i][0] = start_pair_sum(sum_so_far(filter, row + i, half, low_bits, part));
        sums[i][1] = start_pair_sum(splat(0));
    }
    ptrdiff_t last_run = (filter->predictors.pair_count[0] - 1) & -RUN;
    for (ptrdiff_t first = last_run; first > 0; first -= RUN)
        add_run(sums, pairs + first, history - 2 * first, 0, RUN, part);
    add_run(sums, pairs, history, 1, RUN - 1, part);
    FOR_UNROLLED (i, 2)
        totals[i][half] = finish_pair_sum(sums[i][0]) + finish_pair_sum(sums[i][1]);
}

INLINE void restore_couple(Filter *filter, int row, int low_bits, Couple codes, int part,
                           Row *block) {
    Vector sums[2][2] = {0}, newest[2], coefficients = load(filter->predictors.pairs[0], part);
    FOR_UNROLLED (half, half_count(low_bits)) {
        sum_older_taps(filter, row, half, low_bits, part, sums);
        newest[half] = load(&filter->history[half][MAX_TAPS + row - 1], part);
    }
    FOR_UNROLLED (i, 2) {
        FOR_UNROLLED (half, half_count(low_bits))
            sums[i][half] = add_pairs(sums[i][half], coefficients, newest[half]);
        Vector value = value_of(i ? codes.second : codes.first,
                                finish_prediction(&filter->predictors, sums[i], low_bits, part));
        store(&block[row + i], part, value);
        FOR_UNROLLED (half, half_count(low_bits)) {
            newest[half] = pair_of(half_of(value, half, low_bits), newest[half]);
            store(&filter->history[half][MAX_TAPS + row + i], part, newest[half]);
        }
    }
}

INLINE void look_up_couple(const ChannelDecoder *decoder, const Tracker *tracker,
                           const States *states, int row, Scale scales[PARTS], Slot slots[PARTS]) {
    if (starts_scale(row))
        FOR_PARTS (part)
            scales[part] = start_scale(tracker, decoder->coding, part);
    FOR_PARTS (part) {
        Cut cut = cut_at(scales[part].level, inside(decoder->geometry, row, part));
        slots[part] = look_up(states, part, decoder->slots, cut);
    }
}

// Each couple's look-up is started before the couple before it is restored.
INLINE void decode_rows(ChannelDecoder *saved, int first_row, int low_bits, Row *block) {
    const ChannelDecoder decoder = *saved;
    const Tracker tracker = make_tracker(decoder.coding);
    States states = load_states(decoder.rans);
    Scale scales[PARTS];
    Slot slots[PARTS];
    FOR_PARTS (part)
        scales[part] = (Scale){load(&saved->fast_mean, part), load(&saved->slow_mean, part),
                               load(&saved->level, part)};
    look_up_couple(&decoder, &tracker, &states, first_row, scales, slots);
    for (int row = 0; row < BLOCK; row += 2) {
        Couple codes[PARTS];
        take_couple(&states, slots, codes);
        FOR_PARTS (part)
            scales[part] = follow(&tracker, scales[part], codes[part]);
        look_up_couple(&decoder, &tracker, &states, first_row + row + 2, scales, slots);
        FOR_PARTS (part)
            restore_couple(decoder.filter, row, low_bits, codes[part], part, block);
    }
    FOR_PARTS (part) {
        store(&saved->level, part, scales[part].level);
        store(&saved->fast_mean, part, scales[part].fast);
        store(&saved->slow_mean, part, scales[part].slow);
    }
    store_states(decoder.rans, &states);
}

// Call it for each row of blocks in turn, with MAX_BLOCK_WORDS readable after the cursor.
static void decode_block(ChannelDecoder *decoder, int first_row, Row *block) {
    const Geometry *geometry = decoder->geometry;
    begin_block(decoder->filter, decoder->plan, decoder->planes, first_row, geometry);
    if (geometry->low_bits == 0) // compiled apart, without the low half
        decode_rows(decoder, first_row, 0, block);
    else
        decode_rows(decoder, first_row, geometry->low_bits, block);
    fill_idle_lanes(geometry, first_row, 0, block); // later channels read zeros there
}
