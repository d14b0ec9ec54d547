// Linear prediction in all lanes at once, one row of blocks at a time.
//
// The fastest multiplication on every processor is 16 by 16 bits, two to an element. Wider values
// are cut into a high and a low half, and each goes through the same filter.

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
    lanes->shift.lane[lane] = shift;
    lanes->rounding.lane[lane] = (1 << (shift - 1)) + (fraction << shift >> BIAS_FRACTION_BITS);
    lanes->high_down.lane[lane] = MAX(shift - low_bits, 0);
    lanes->high_up.lane[lane] = MAX(low_bits - shift, 0);
    lanes->offset.lane[lane] = (int32_t)(predictor->bias >> BIAS_FRACTION_BITS);
}

// Moves every lane on to the segment that holds its next block. Idle lanes keep the last one.
static void advance_predictors(LanePredictors *lanes, const Plan *plan, const Geometry *geometry,
                               int first_row) {
    memset(lanes->pair_count, 0, sizeof lanes->pair_count);
    for (int lane = 0; lane < LANES; lane++) {
        int block = MIN(lane * geometry->lane_blocks + first_row / BLOCK, geometry->blocks - 1);
        const Predictor *segment = first_row ? lanes->current[lane] : plan->segments;
        while (segment->end_block <= block)
            segment++;
        if (first_row == 0 || segment != lanes->current[lane]) {
            lanes->current[lane] = segment;
            load_predictor(lanes, lane, plan, geometry->low_bits);
        }
        for (int source = 0; source < plan->source_count; source++)
            lanes->pair_count[source] =
                MAX(lanes->pair_count[source], divide_up(segment->taps[source].count, 2));
    }
}

INLINE int half_count(int low_bits) {
    return low_bits ? 2 : 1;
}

// The low half is signed, so a quiet signal lies in it alone. Rounding must not carry the high
// half out of its 16 bits.
INLINE Vector half_of(Vector value, int half, int low_bits) {
    if (low_bits == 0)
        return value;
    uint32_t middle = 1u << (low_bits - 1);
    value = minimum(value, splat((1u << (15 + low_bits)) - middle - 1));
    if (half == HIGH)
        return shift_signed(value + middle, low_bits);
    return shift_signed(value << (32 - low_bits), 32 - low_bits);
}

// Sets pairs[row] from values[row] and values[row - 1], for rows from `first` up to `end`.
INLINE void make_pairs(const Row *values, int first, int end, int half, int low_bits, Row *pairs) {
    FOR_PARTS (part) {
        Vector before = half_of(load(&values[first - 1], part), half, low_bits);
        for (int row = first; row < end; row++) {
            Vector now = half_of(load(&values[row], part), half, low_bits);
            store(&pairs[row], part, pair_of(now, before));
            before = now;
        }
    }
}

INLINE void filter_batch(Vector sums[BATCH], const Row *coefficients, int pair_count,
                         const Row *inputs, int part) {
    for (int pair = 0; pair < pair_count; pair++) {
        Vector coefficient = load(&coefficients[pair], part);
        FOR_UNROLLED (row, BATCH)
            sums[row] = add_pairs(sums[row], coefficient, load(&inputs[row - 2 * pair], part));
    }
}

static void filter_block(Row *sums, const Row *coefficients, int pair_count, const Row *inputs) {
    for (int row = 0; row < BLOCK; row += BATCH)
        for (int part = 0; part < PARTS; part++) {
            Vector batch[BATCH];
            FOR_UNROLLED (i, BATCH)
                batch[i] = load(&sums[row + i], part);
            filter_batch(batch, coefficients, pair_count, &inputs[row], part);
            FOR_UNROLLED (i, BATCH)
                store(&sums[row + i], part, batch[i]);
        }
}

// Starts the sums with the rounding term and with what the earlier channels contribute.
static void sum_other_channels(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                               int low_bits) {
    const LanePredictors *lanes = &filter->predictors;
    for (int half = 0; half < half_count(low_bits); half++) {
        Row *inputs = &filter->inputs[MAX_TAPS];
        FOR_PARTS (part) {
            Vector start =
                half == half_count(low_bits) - 1 ? load(&lanes->rounding, part) : splat(0);
            for (int row = 0; row < BLOCK; row++)
                store(&filter->sums[half][row], part, start);
        }
        for (int index = 1; index < plan->source_count; index++) {
            Source source = plan->sources[index];
            int pair_count = lanes->pair_count[index];
            if (pair_count == 0)
                continue;
            make_pairs(&planes[source.channel][first_row - source.lag], 2 - 2 * pair_count, BLOCK,
                       half, low_bits, inputs);
            filter_block(filter->sums[half], lanes->pairs[index], pair_count, inputs);
        }
    }
}

// Keeps the end of the last block in front of the next, or the lead-in in front of the first.
static void carry_history(Filter *filter, const Plan *plan, int first_row, int low_bits) {
    for (int half = 0; half < half_count(low_bits); half++) {
        Row *history = filter->history[half];
        for (int row = 0; row < MAX_TAPS; row++)
            FOR_PARTS (part) {
                Vector lead_in = half_of(load(&plan->lead_in, part), half, low_bits);
                store(&history[row], part,
                      first_row ? load(&history[BLOCK + row], part) : pair_of(lead_in, lead_in));
            }
    }
}

static void begin_block(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                        const Geometry *geometry) {
    advance_predictors(&filter->predictors, plan, geometry, first_row);
    sum_other_channels(filter, plan, planes, first_row, geometry->low_bits);
    carry_history(filter, plan, first_row, geometry->low_bits);
}

typedef struct {
    Vector value;
    Vector rounded_up; // all ones where it was; the residual's sign is then turned
} Prediction;

INLINE Prediction finish_prediction(const LanePredictors *lanes, Vector high_sum, Vector low_sum,
                                    int low_bits, int part) {
    Vector shift = load(&lanes->shift, part), whole = load(&lanes->offset, part), sum = high_sum;
    if (low_bits) {
        // The full sum has up to 48 bits, so the high sum's whole units go round it.
        whole += shift_each_signed(sum, load(&lanes->high_down, part))
                 << load(&lanes->high_up, part);
        sum = low_sum + (sum << low_bits & ((splat(1) << shift) - 1));
    }
    return (Prediction){whole + shift_each_signed(sum, shift),
                        shift_signed(~sum << (32 - shift), 31)};
}

INLINE Vector turn_sign(Vector v, Vector where) {
    return (v ^ where) - where;
}

INLINE void find_errors(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                        const Geometry *geometry, int low_bits, bool turned, Row *block) {
    const LanePredictors *lanes = &filter->predictors;
    const Row *values = &planes[plan->sources[0].channel][first_row];

    begin_block(filter, plan, planes, first_row, geometry);
    for (int half = 0; half < half_count(low_bits); half++) {
        Row *history = &filter->history[half][MAX_TAPS];
        make_pairs(values, 0, BLOCK, half, low_bits, history);
        FOR_PARTS (part)
            store(history, part, pair_of(load(history, part), load(history - 1, part)));
        filter_block(filter->sums[half], lanes->pairs[0], lanes->pair_count[0], history - 1);
    }
    for (int row = 0; row < BLOCK; row++)
        FOR_PARTS (part) {
            Vector low_sum = low_bits ? load(&filter->sums[LOW][row], part) : splat(0);
            Prediction prediction = finish_prediction(lanes, load(&filter->sums[HIGH][row], part),
                                                      low_sum, low_bits, part);
            Vector error = load(&values[row], part) - prediction.value;
            Vector residual = turned ? turn_sign(error, prediction.rounded_up) : error;
            store(&block[row], part,
                  choose(inside(geometry, first_row + row, part), residual, splat(0)));
        }
}

// Writes the residuals of one row of blocks. Call it for each in turn, from the first.
static void subtract_prediction(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                                const Geometry *geometry, Row *block) {
    if (geometry->low_bits == 0) // compiled apart, without the low half
        find_errors(filter, plan, planes, first_row, geometry, 0, true, block);
    else
        find_errors(filter, plan, planes, first_row, geometry, geometry->low_bits, true, block);
}
