// The decoder's inner loop. Entropy decoding is one long chain of dependent steps, so prediction
// shares its loop and runs while the processor would otherwise wait.

#pragma once

#include "vector_predict.h"
#include "vector_take.h"

enum { WORDS_AHEAD = 256 }; // are fetched into the cache

// Adds pairs `first` to RUN - 1 of a run to both rows of a sample pair, the newest samples last. A
// row has two sums, so that a multiplication need not wait for the one before: one for each half of
// wide values, or else two that take turns.
INLINE void add_run(PairSum sums[2][2], const Row *pairs, const Row *history, int first, int halves,
                    int part) {
    UNROLLED for (int pair = RUN - 1; pair >= first; pair--) {
        Vector coefficients = load(&pairs[pair], part);
        FOR_UNROLLED (half, halves)
            FOR_UNROLLED (row, 2) {
                PairSum *sum = &sums[row][halves == 2 ? half : pair % 2];
                const Row *inputs = &history[half * HISTORY_ROWS + row - 1 - 2 * pair];
                *sum = extend_pair_sum(*sum, coefficients, load(inputs, part));
            }
    }
}

// The sums for both rows of a sample pair, but for the newest pair of taps.
INLINE void sum_older_taps(const Filter *filter, int row, int halves, int part,
                           Vector totals[2][2]) {
    const Row *pairs = filter->predictors.pairs[0];
    const Row *history = (const Row *)filter->history + MAX_TAPS + row;
    PairSum sums[2][2];
    FOR_UNROLLED (i, 2)
        FOR_UNROLLED (half, 2)
            sums[i][half] = start_pair_sum(
                half < halves ? sum_so_far(filter, row + i, half, halves, part) : splat(0));
    ptrdiff_t last_run = (filter->predictors.pair_count[0] - 1) & -RUN;
    for (ptrdiff_t first = last_run; first > 0; first -= RUN)
        add_run(sums, pairs + first, history - 2 * first, 0, halves, part);
    add_run(sums, pairs, history, 1, halves, part);
    FOR_UNROLLED (i, 2) {
        totals[i][LOW] = finish_pair_sum(sums[i][LOW]);
        totals[i][HIGH] = finish_pair_sum(sums[i][HIGH]);
        if (halves == 1)
            totals[i][HIGH] += totals[i][LOW];
    }
}

INLINE void restore_sample_pair(Filter *filter, int row, int halves, SamplePair codes, int part,
                                Row *block) {
    Vector sums[2][2], newest[2], coefficients = load(filter->predictors.pairs[0], part);
    bool alike = shifts_all_alike(filter);
    sum_older_taps(filter, row, halves, part, sums);
    FOR_UNROLLED (half, halves)
        newest[half] = load(&filter->history[half][MAX_TAPS + row - 1], part);
    FOR_UNROLLED (i, 2) {
        FOR_UNROLLED (half, halves)
            sums[i][half] = add_pairs(sums[i][half], coefficients, newest[half]);
        Vector value = value_of(i ? codes.second : codes.first,
                                finish_prediction(filter, sums[i], halves, alike, part));
        store(&block[row + i], part, value);
        FOR_UNROLLED (half, halves) {
            newest[half] = pair_of(half_of(&filter->halving, value, half, halves), newest[half]);
            store(&filter->history[half][MAX_TAPS + row + i], part, newest[half]);
        }
    }
}

INLINE void begin_look_up(const Geometry *geometry, const States *states, int row,
                          const Scale scales[PARTS], Row *places, LookUp *look_up) {
    FOR_PARTS (part) {
        Cut cut = cut_at(scales[part].level, geometry, row, part);
        store(places, part, cut.table * SLOTS + (states->symbol[part] & (SLOTS - 1)));
        look_up->plain_bits[part] = cut.plain_bits;
    }
}

INLINE void finish_look_up(const uint32_t *slots, Row *places, LookUp *look_up) {
    FOR_PARTS (part)
        look_up->entry[part] = gather_stored(slots, part_of(places, part));
}

// The longest wait is from one symbol to the next, so the rest of the work on a sample pair is
// spread round the look-up for the next.
INLINE void decode_rows(ChannelDecoder *saved, int first_row, int halves, Row *block) {
    const ChannelDecoder decoder = *saved;
    const Tracker tracker = make_tracker(decoder.coding);
    States states = load_states(decoder.rans);
    Scale scales[PARTS];
    LookUp next;
    Row places;
    FOR_PARTS (part)
        scales[part] = first_row == 0
                           ? start_scale(&tracker, decoder.coding, part)
                           : (Scale){load(&saved->fast_mean, part), load(&saved->slow_mean, part),
                                     load(&saved->level, part)};
    begin_look_up(decoder.geometry, &states, first_row, scales, &places, &next);
    finish_look_up(decoder.slots, &places, &next);
    for (int row = 0; row < BLOCK; row += 2) {
        const LookUp now = next;
        const bool restarts = starts_scale(first_row + row + 2);
        SamplePair codes[PARTS];
        __builtin_prefetch(states.cursor + WORDS_AHEAD);
        take_symbols(&states, &now);
        FOR_PARTS (part)
            scales[part] = restarts ? start_scale(&tracker, decoder.coding, part)
                                    : next_level(&tracker, scales[part]);
        begin_look_up(decoder.geometry, &states, first_row + row + 2, scales, &places, &next);
        take_codes(&states, &now, codes);
        if (!restarts)
            FOR_PARTS (part)
                scales[part] = follow(&tracker, scales[part], codes[part]);
        finish_look_up(decoder.slots, &places, &next);
        FOR_PARTS (part)
            restore_sample_pair(decoder.filter, row, halves, codes[part], part, block);
    }
    FOR_PARTS (part) {
        store(&saved->level, part, scales[part].level);
        store(&saved->fast_mean, part, scales[part].fast);
        store(&saved->slow_mean, part, scales[part].slow);
    }
    store_states(decoder.rans, &states);
}

// Compiled apart, without the low half.
static void decode_narrow_rows(ChannelDecoder *decoder, int first_row, Row *block) {
    begin_filtering(decoder->filter, decoder->plan, decoder->planes, first_row, 1);
    decode_rows(decoder, first_row, 1, block);
    fill_idle_lanes(decoder->geometry, first_row, 0, block); // later channels read zeros there
}

static void decode_wide_rows(ChannelDecoder *decoder, int first_row, Row *block) {
    begin_filtering(decoder->filter, decoder->plan, decoder->planes, first_row, 2);
    decode_rows(decoder, first_row, 2, block);
    fill_idle_lanes(decoder->geometry, first_row, 0, block);
}

// Decodes as if the values fitted their low halves, and steps back if one does not. All up to the
// first such value are right, so it cannot be missed.
static bool try_narrow_rows(ChannelDecoder *decoder, int first_row, Row *block) {
    const ChannelDecoder before = *decoder;
    const Rans rans = *decoder->rans;
    decode_narrow_rows(decoder, first_row, block);
    if (fits_16_bits(block, BLOCK))
        return true;
    *decoder = before;
    *decoder->rans = rans;
    return false;
}

// Call it for each row of blocks in turn, with MAX_BLOCK_WORDS readable after the cursor. The
// values from the call before must still be where it left them.
static void decode_block(ChannelDecoder *decoder, int first_row, Row *block) {
    const Geometry *geometry = decoder->geometry;
    open_block(decoder->filter, decoder->plan, first_row, geometry, decoder->last_block);
    decoder->last_block = block;
    if (geometry->low_bits == 0) {
        decode_narrow_rows(decoder, first_row, block);
    } else if (decoder->was_loud ||
               !has_quiet_inputs(decoder->filter, decoder->plan, decoder->planes, first_row,
                                 geometry) ||
               !try_narrow_rows(decoder, first_row, block)) {
        decode_wide_rows(decoder, first_row, block);
        decoder->was_loud = geometry->low_bits < 16 || !fits_16_bits(block, BLOCK);
    }
}
