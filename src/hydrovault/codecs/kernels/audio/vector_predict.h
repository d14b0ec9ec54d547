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

INLINE int halves_in(const Geometry *geometry) {
    return geometry->low_bits ? 2 : 1;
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

// Sets `count` rows of pairs from as many of values. The row before them must be set already.
INLINE void make_pairs(const Filter *filter, const Row *values, int count, int half, int halves,
                       int part, Row *pairs) {
    Vector before = load(pairs - 1, part);
    FOR_UNROLLED (row, count) {
        Vector now = half_of(&filter->halving, load(&values[row], part), half, halves);
        store(&pairs[row], part, pair_of(now, before));
        before = now;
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

INLINE void add_source(Filter *filter, int source, const Row *values, int half, int halves) {
    const Row *coefficients = filter->predictors.pairs[source];
    int pair_count = filter->predictors.pair_count[source];
    Row *inputs = &filter->inputs[MAX_TAPS];
    FOR_PARTS (part) {
        store(&inputs[-2 * pair_count], part, splat(0));
        for (int row = 1 - 2 * pair_count; row < 0; row++)
            make_pairs(filter, &values[row], 1, half, halves, part, &inputs[row]);
    }
    for (int row = 0; row < BLOCK; row += BATCH)
        for (int part = 0; part < PARTS; part++) {
            Vector sums[BATCH];
            make_pairs(filter, &values[row], BATCH, half, halves, part, &inputs[row]);
            FOR_UNROLLED (i, BATCH)
                sums[i] = sum_so_far(filter, row + i, half, halves, part);
            filter_batch(sums, coefficients, pair_count, &inputs[row], part);
            FOR_UNROLLED (i, BATCH)
                store(&filter->sums[half][row + i], part, sums[i]);
        }
}

static void sum_other_channels(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                               int halves) {
    filter->has_sums = false;
    for (int index = 1; index < plan->source_count; index++) {
        Source source = plan->sources[index];
        const Row *values = &planes[source.channel][first_row - source.lag];
        if (filter->predictors.pair_count[index] == 0)
            continue;
        if (halves == 1) { // compiled apart, without the low half
            add_source(filter, index, values, HIGH, 1);
        } else {
            add_source(filter, index, values, HIGH, 2);
            add_source(filter, index, values, LOW, 2);
        }
        filter->has_sums = true;
    }
}

// Keeps the end of the last block in front of the next, or the lead-in in front of the first.
static void carry_history(Filter *filter, const Plan *plan, int first_row, int halves) {
    for (int half = 0; half < halves; half++) {
        Row *history = filter->history[half];
        for (int row = 0; row < MAX_TAPS; row++)
            FOR_PARTS (part) {
                Vector lead_in =
                    half_of(&filter->halving, load(&plan->lead_in, part), half, halves);
                store(&history[row], part,
                      first_row ? load(&history[BLOCK + row], part) : pair_of(lead_in, lead_in));
            }
    }
}

static void begin_block(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                        const Geometry *geometry) {
    advance_predictors(&filter->predictors, plan, geometry, first_row);
    set_halving(&filter->halving, geometry->low_bits);
    sum_other_channels(filter, plan, planes, first_row, halves_in(geometry));
    carry_history(filter, plan, first_row, halves_in(geometry));
}

typedef struct {
    Vector whole;   // rounded down
    Vector doubled; // its lowest bit is set where the next value up is nearer
} Prediction;

INLINE Prediction finish_prediction(const Filter *filter, const Vector sums[2], int halves,
                                    int part) {
    const LanePredictors *lanes = &filter->predictors;
    Vector whole = load(&lanes->offset, part), sum = sums[HIGH];
    if (halves == 2) {
        // The full sum has up to 48 bits, so the high sum's whole units go round it.
        Vector units = shift_each_signed(sum, load(&lanes->high_down, part));
        Vector upper = shift_all_left(sum, load(&filter->halving.low_bits, part));
        whole += shift_each_left(units, load(&lanes->high_up, part));
        sum = sums[LOW] + (upper & load(&lanes->below_unit, part));
    }
    Vector doubled = shift_each_signed(sum, load(&lanes->half_shift, part));
    return (Prediction){whole + shift_signed(doubled, 1), doubled};
}

// A value's code is its rank by distance from the prediction, fraction and all.
INLINE Vector code_of(Vector value, Prediction prediction) {
    Vector below = prediction.whole - value;
    return (below + below) ^ shift_signed(below, 31) ^ (prediction.doubled & 1);
}

INLINE Vector value_of(Vector code, Prediction prediction) {
    return prediction.whole - (code >> 1 ^ -((code ^ prediction.doubled) & 1));
}

INLINE void find_batch(Filter *filter, const Row *values, int row, int halves, int part,
                       Prediction predictions[BATCH]) {
    const LanePredictors *lanes = &filter->predictors;
    Vector sums[2][BATCH] = {0};
    FOR_UNROLLED (half, halves) {
        Row *history = &filter->history[half][MAX_TAPS + row];
        make_pairs(filter, &values[row], BATCH, half, halves, part, history);
        FOR_UNROLLED (i, BATCH)
            sums[half][i] = sum_so_far(filter, row + i, half, halves, part);
        filter_batch(sums[half], lanes->pairs[0], lanes->pair_count[0], history - 1, part);
    }
    FOR_UNROLLED (i, BATCH)
        predictions[i] =
            finish_prediction(filter, (Vector[]){sums[HIGH][i], sums[LOW][i]}, halves, part);
}

// Writes one row of blocks of codes or, for a sketch, of signed errors.
INLINE void compare_with_prediction(Filter *filter, const Row *values, int halves, bool as_codes,
                                    Row *block) {
    for (int row = 0; row < BLOCK; row += BATCH) {
        prefetch_rows(&values[row + 3 * BATCH], BATCH);
        for (int part = 0; part < PARTS; part++) {
            Prediction predictions[BATCH];
            find_batch(filter, values, row, halves, part, predictions);
            FOR_UNROLLED (i, BATCH) {
                Vector value = load(&values[row + i], part);
                Vector nearest = predictions[i].whole + (predictions[i].doubled & 1);
                Vector error = value - nearest, code = code_of(value, predictions[i]);
                store(&block[row + i], part, as_codes ? code : error);
            }
        }
    }
}

// Writes the codes of one row of blocks. Call it for each in turn, from the first.
static void find_codes(Filter *filter, const Plan *plan, Row *const *planes, int first_row,
                       const Geometry *geometry, Row *block) {
    const Row *values = &planes[plan->sources[0].channel][first_row];
    begin_block(filter, plan, planes, first_row, geometry);
    if (halves_in(geometry) == 1) // compiled apart, without the low half
        compare_with_prediction(filter, values, 1, true, block);
    else
        compare_with_prediction(filter, values, 2, true, block);
    fill_idle_lanes(geometry, first_row, 0, block);
}
