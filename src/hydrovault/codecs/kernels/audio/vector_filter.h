// The sums of linear prediction in all lanes at once, one row of blocks at a time.
//
// The fastest multiplication on every processor is 16 by 16 bits, two to an element. Wider values
// are cut into a high and a low half, and each goes through the same filter. Where every high
// half is zero, as in the quiet stretches of a 24-bit recording, the low ones go through alone.

#pragma once

#include "vector_rows.h"

enum { HIGH, LOW };

// Rows that share each load of a coefficient.
enum { BATCH = 8 };

static void load_predictor(LanePredictors *lanes, int lane, const Plan *plan, int low_bits) {
    const Predictor *predictor = lanes->current[lane];
    for (int source = 0; source < plan->source_count; source++)
        for (int pair = 0; pair < MAX_TAPS / 2; pair++)
            memcpy(&lanes->pairs[source][pair].lane[lane],
                   &predictor->taps[source].coefficient[2 * pair], 4);
    int shift = predictor->shift;
    int fraction = (int)(predictor->bias & low_mask(BIAS_FRACTION_BITS));
    lanes->half_shift.lane[lane] = shift - 1;
    lanes->fraction.lane[lane] = fraction << shift >> BIAS_FRACTION_BITS;
    lanes->below_unit.lane[lane] = (1 << shift) - 1;
    lanes->high_down.lane[lane] = MAX(shift - low_bits, 0);
    lanes->high_up.lane[lane] = MAX(low_bits - shift, 0);
    lanes->offset.lane[lane] = (int32_t)(predictor->bias >> BIAS_FRACTION_BITS);
}

// Moves every lane on to the segment that holds its next block. Idle lanes keep the last one.
static void advance_predictors(LanePredictors *lanes, const Plan *plan, const Geometry *geometry,
                               int first_row) {
    memset(lanes->pair_count, 0, sizeof lanes->pair_count);
    lanes->has_one_shift = true;
    for (int lane = 0; lane < LANES; lane++) {
        int block = MIN(lane * geometry->lane_blocks + first_row / BLOCK, geometry->blocks - 1);
        const Predictor *segment = first_row ? lanes->current[lane] : plan->segments;
        while (segment->end_block <= block)
            segment++;
        if (first_row == 0 || segment != lanes->current[lane]) {
            lanes->current[lane] = segment;
            load_predictor(lanes, lane, plan, geometry->low_bits);
        }
        lanes->has_one_shift &= segment->shift == lanes->current[0]->shift;
        for (int source = 0; source < plan->source_count; source++)
            lanes->pair_count[source] =
                MAX(lanes->pair_count[source], divide_up(segment->taps[source].count, 2));
    }
}

static bool fits_16_bits(const Row *values, int count) {
    enum { ROWS_AT_ONCE = 16 };
    for (int first = 0; first < count; first += ROWS_AT_ONCE) {
        Vector seen = {0};
        for (int row = first; row < MIN(first + ROWS_AT_ONCE, count); row++)
            FOR_PARTS (part)
                seen |= load(&values[row], part) + 0x8000;
        if (any(greater(seen >> 16, splat(0))))
            return false;
    }
    return true;
}

static void set_halving(Halving *halving, int low_bits) {
    uint32_t middle = 1u << low_bits >> 1;
    FOR_PARTS (part) {
        store(&halving->low_bits, part, splat(low_bits));
        store(&halving->middle, part, splat(middle));
        store(&halving->largest, part, splat((1u << (15 + low_bits)) - middle - 1));
    }
}

// The low half is signed, so a quiet signal lies in it alone. Rounding must not carry the high
// half out of its 16 bits.
INLINE Vector half_of(const Halving *halving, Vector value, int half, int halves) {
    if (halves == 1)
        return value;
    Vector low_bits = load(&halving->low_bits, 0);
    value = minimum(value, load(&halving->largest, 0));
    Vector high = shift_all_signed(value + load(&halving->middle, 0), low_bits);
    Vector low = value - shift_all_left(high, low_bits);
    return half == HIGH ? high : low;
}

// Sets `count` rows of each half's pairs from as many of values. The row before them must be set
// already. The second half's pairs lie `stride` rows after the first's.
INLINE void make_pairs(const Filter *filter, const Row *values, int count, int halves, int part,
                       Row *pairs, int stride) {
    const Halving halving = filter->halving;
    Vector before[2];
    FOR_UNROLLED (half, halves)
        before[half] = load(&pairs[half * stride - 1], part);
    FOR_UNROLLED (row, count) {
        Vector value = load(&values[row], part);
        FOR_UNROLLED (half, halves) {
            Vector now = half_of(&halving, value, half, halves);
            store(&pairs[half * stride + row], part, pair_of(now, before[half]));
            before[half] = now;
        }
    }
}

// The same for the `count` values before `values`, with nothing set before them.
INLINE void start_pairs(const Filter *filter, const Row *values, int count, int halves, Row *pairs,
                        int stride) {
    const Halving halving = filter->halving;
    FOR_PARTS (part) {
        Vector before[2] = {0};
        for (int row = -count; row < 0; row++) {
            Vector value = load(&values[row], part);
            FOR_UNROLLED (half, halves) {
                Vector now = half_of(&halving, value, half, halves);
                store(&pairs[half * stride + row], part, pair_of(now, before[half]));
                before[half] = now;
            }
        }
    }
}

INLINE void filter_batch(Vector sums[BATCH], const Row *coefficients, int pair_count,
                         const Row *inputs, int part) {
    PairSum running[BATCH];
    FOR_UNROLLED (row, BATCH)
        running[row] = start_pair_sum(sums[row]);
    for (int pair = 0; pair < pair_count; pair++, inputs -= 2) {
        Vector coefficient = load(&coefficients[pair], part);
        FOR_UNROLLED (row, BATCH)
            running[row] = extend_pair_sum(running[row], coefficient, load(&inputs[row], part));
    }
    FOR_UNROLLED (row, BATCH)
        sums[row] = finish_pair_sum(running[row]);
}

// What the earlier channels have contributed to a row so far, with the fraction of the bias.
INLINE Vector sum_so_far(const Filter *filter, int row, int half, int halves, int part) {
    if (filter->has_sums)
        return load(&filter->sums[half][row], part);
    return half == halves - 1 ? load(&filter->predictors.fraction, part) : splat(0);
}

// Adds a source's part of the sums for SOURCE_ROWS rows from `first`.
INLINE void add_source(Filter *filter, int source, const Row *values, int first, int halves) {
    enum { STRIDE = MAX_TAPS + SOURCE_ROWS };
    const Row *coefficients = filter->predictors.pairs[source];
    int pair_count = filter->predictors.pair_count[source];
    Row *inputs = (Row *)filter->inputs + MAX_TAPS;
    start_pairs(filter, &values[first], 2 * pair_count - 1, halves, inputs, STRIDE);
    for (int row = first; row < first + SOURCE_ROWS; row += BATCH, inputs += BATCH) {
        prefetch_rows(&values[row + SOURCE_ROWS], BATCH);
        for (int part = 0; part < PARTS; part++) {
            make_pairs(filter, &values[row], BATCH, halves, part, inputs, STRIDE);
            FOR_UNROLLED (half, halves) {
                Vector sums[BATCH];
                FOR_UNROLLED (i, BATCH)
                    sums[i] = sum_so_far(filter, row + i, half, halves, part);
                filter_batch(sums, coefficients, pair_count, &inputs[half * STRIDE], part);
                FOR_UNROLLED (i, BATCH)
                    store(&filter->sums[half][row + i], part, sums[i]);
            }
        }
    }
}

INLINE const Row *source_values(const Plan *plan, int index, Row *const *planes, int first_row) {
    return &planes[plan->sources[index].channel][first_row - plan->sources[index].lag];
}

static void sum_other_channels(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                               int halves) {
    for (int first = 0; first < BLOCK; first += SOURCE_ROWS) {
        filter->has_sums = false;
        for (int index = 1; index < plan->source_count; index++) {
            const Row *values = source_values(plan, index, planes, first_row);
            if (filter->predictors.pair_count[index] == 0)
                continue;
            if (halves == 1) // compiled apart, without the low half
                add_source(filter, index, values, first, 1);
            else
                add_source(filter, index, values, first, 2);
            filter->has_sums = true;
        }
    }
}

enum { RUN = RUN_TAPS / 2 }; // in pairs

INLINE int past_rows(const Filter *filter) {
    return RUN_TAPS * MAX(divide_up(filter->predictors.pair_count[0], RUN), 1);
}

// Makes ready for a row of blocks. Unless it is the first, `last_block` holds the values before it.
static void open_block(Filter *filter, const Plan *plan, int first_row, const Geometry *geometry,
                       const Row *last_block) {
    advance_predictors(&filter->predictors, plan, geometry, first_row);
    set_halving(&filter->halving, geometry->low_bits);
    for (int row = -past_rows(filter); row < 0; row++)
        FOR_PARTS (part)
            store(&filter->past[MAX_TAPS + row], part,
                  load(first_row ? &last_block[BLOCK + row] : &plan->lead_in, part));
}

// Whether all inputs but the block's own values lie in their low halves.
static bool has_quiet_inputs(const Filter *filter, const Plan *plan, Row *const *planes,
                             int first_row, const Geometry *geometry) {
    bool is_quiet = geometry->low_bits == 16 &&
                    fits_16_bits(&filter->past[MAX_TAPS - past_rows(filter)], past_rows(filter));
    for (int index = 1; index < plan->source_count && is_quiet; index++) {
        int reach = 2 * filter->predictors.pair_count[index] - 1;
        is_quiet = reach < 0 || fits_16_bits(source_values(plan, index, planes, first_row) - reach,
                                             reach + BLOCK);
    }
    return is_quiet;
}

// Sums the earlier channels, and puts the channel's own past in front of the history.
static void begin_filtering(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                            int halves) {
    Row *history = (Row *)filter->history + MAX_TAPS;
    sum_other_channels(filter, plan, planes, first_row, halves);
    if (halves == 1)
        start_pairs(filter, &filter->past[MAX_TAPS], past_rows(filter), 1, history, HISTORY_ROWS);
    else
        start_pairs(filter, &filter->past[MAX_TAPS], past_rows(filter), 2, history, HISTORY_ROWS);
}

// Both steps, for a block whose values are known. Returns the number of halves to filter.
static int begin_known_block(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                             const Geometry *geometry) {
    const Row *values = &planes[plan->sources[0].channel][first_row];
    open_block(filter, plan, first_row, geometry, first_row ? values - BLOCK : NULL);
    bool is_narrow =
        geometry->low_bits == 0 || (has_quiet_inputs(filter, plan, planes, first_row, geometry) &&
                                    fits_16_bits(values, BLOCK));
    begin_filtering(filter, plan, planes, first_row, is_narrow ? 1 : 2);
    return is_narrow ? 1 : 2;
}
