#include "planning.h"

#include <math.h>

#include "fields.h"
#include "references.h"
#include "segments.h"
#include "selection.h"

enum { SKETCH_TAPS = 23 };
enum { CHANGING_BLOCKS = 64 }; // longer spans of sound that changes quickly are always halved

// Values of this width are multiplied in one piece. Wider ones are measured without their lowest
// bits, if rounding those off seems to explain at most the first share of the prediction error.
// Where it turns out to explain the second, they are measured again.
enum { QUICK_WIDTH = 12 };
static const double PLANNED_ROUNDING_SHARE = 1.0 / 256, LARGEST_ROUNDING_SHARE = 1.0 / 32;

void take_planner(Planner *planner, Arena *arena) {
    int channels = planner->channels;
    const Geometry *geometry = planner->geometry;
    const Effort *effort = planner->effort;
    int sources = MIN(channels, 1 + effort->references);
    int columns = 1 + effort->alone.own_taps;
    if (channels > 1)
        columns = MAX(columns, 1 + effort->together.own_taps + effort->reference_taps);
    for (int attempt = 0; attempt < (channels > 1 ? ATTEMPTS : 1); attempt++) {
        planner->codes[attempt] = arena_take(arena, Row, geometry->rows);
        for (int channel = 0; channel < channels; channel++)
            planner->segments[channel][attempt] = arena_take(arena, Predictor, geometry->blocks);
    }
    planner->sketches = arena_take(arena, Sketch, MAX_CHANNELS);
    planner->filter = arena_take(arena, Filter, 1);
    take_moments(&planner->moments, arena, geometry, sources, columns);
    take_solver(&planner->solver, arena, &planner->moments, columns);
}

void start_planning(Planner *planner, int width) {
    planner->width = width;
    planner->moments.kernels = planner->kernels;
    planner->solver.price_of_tap = planner->effort->price_of_tap;
    planner->solver.low_bits = planner->geometry->low_bits;
    planner->solver.largest_shift = MIN(31 - width + planner->geometry->low_bits, MAX_SHIFT);
    for (int index = 0; index < MAX_CHANNELS; index++)
        planner->sketches[index].energy = 0; // no other channel will refer to it
}

// Adds what a row of blocks would cost if each block's errors were Gaussian.
static void price_codes(const Planner *planner, int first_row, Attempt *attempt) {
    const float variance_ratio = (float)(M_PI * M_PI * M_E / 16); // 2 pi e variance / mean sum^2
    float means[LANES];
    planner->kernels->mean_sums(&attempt->codes[first_row], BLOCK, means);
    for (int lane = 0; lane < LANES; lane++) {
        int count = MIN(planner->geometry->lane_length.lane[lane] - first_row, BLOCK);
        if (count <= 0)
            break;
        float mean = means[lane] * BLOCK / count;
        attempt->bits += count * log2f(1 + variance_ratio * mean * mean) / 2;
        attempt->blocks_by_width[bit_length((uint32_t)MIN(mean, 0x1p31f))]++;
    }
}

static Plan start_plan(const Planner *planner, const Candidates *candidates, Predictor *segments) {
    Plan plan = {.source_count = candidates->count, .segments = segments};
    memcpy(plan.sources, candidates->sources, sizeof plan.sources);
    plan.lead_in = planner->planes[plan.sources[0].channel][0];
    return plan;
}

// Whether more than a few segments are as short as a fit on LONG_RUNS can make them.
static bool changes_quickly(const Plan *plan, const Geometry *geometry) {
    int short_segments = 0;
    for (int index = 0, start = 0; index < plan->segment_count; index++) {
        short_segments += plan->segments[index].end_block - start <= LONG_RUN_PERIOD;
        start = plan->segments[index].end_block;
    }
    return short_segments > geometry->blocks / 128;
}

static void fit_segments(Planner *planner, Candidates *candidates, Coverage coverage,
                         SplitRule split_rule, Plan *plan) {
    const Geometry *geometry = planner->geometry;
    Fit whole;
    for (;; candidates->dropped_bits = 0) {
        measure_moments(&planner->moments, candidates, planner->planes, geometry, coverage);
        fit_span(&planner->solver, geometry, (Span){0, geometry->blocks}, &whole);
        if (candidates->dropped_bits == 0 ||
            ldexp(whole.rounding_share, 2 * candidates->dropped_bits) < LARGEST_ROUNDING_SHARE)
            break;
    }
    choose_segments(&planner->solver, geometry, split_rule, &whole, plan);
}

// In a long frame of steady sound, fitting to half as many blocks costs a few thousandths of a bit,
// which only quiet sound notices.
static Coverage usual_coverage(const Planner *planner, const Candidates *candidates) {
    enum { QUIET_BITS = 8, LONG_FRAME_BLOCKS = 256 };
    int index = candidates->sources[0].channel;
    if (candidates->count == 1)
        return LONG_RUNS;
    bool is_loud = planner->sample_bits[index] > QUIET_BITS;
    bool is_long = planner->geometry->blocks >= LONG_FRAME_BLOCKS;
    return planner->is_steady[index] && is_loud && is_long ? SINGLE_BLOCKS : SHORT_RUNS;
}

// A quarter of the blocks is enough for steady sound, but whistles and speech need them all. Fits
// across channels are too dear for that.
static void fit_plan(Planner *planner, const Fitting *fitting, Candidates *candidates, Plan *plan) {
    const Geometry *geometry = planner->geometry;
    Coverage coverage = usual_coverage(planner, candidates);
    int period = coverage == LONG_RUNS ? LONG_RUN_PERIOD : SHORT_RUN_PERIOD;
    if (!fitting->thin || geometry->lane_blocks < period)
        coverage = ALL_BLOCKS;
    fit_segments(planner, candidates, coverage, fitting->split_rule, plan);
    if (coverage == LONG_RUNS && changes_quickly(plan, geometry)) {
        SplitRule split_rule = fitting->split_rule;
        split_rule.always_halved_blocks = CHANGING_BLOCKS;
        fit_segments(planner, candidates, ALL_BLOCKS, split_rule, plan);
    }
}

static Attempt predict(Planner *planner, Candidates *candidates) {
    const Geometry *geometry = planner->geometry;
    int way = candidates->count > 1 ? TOGETHER : ALONE;
    Predictor *segments = planner->segments[candidates->sources[0].channel][way];
    Row *codes = planner->codes[way];
    Attempt attempt = {.plan = start_plan(planner, candidates, segments), .codes = codes};
    fit_plan(planner, way == ALONE ? &planner->effort->alone : &planner->effort->together,
             candidates, &attempt.plan);

    BitWriter counter = {0};
    write_plan(&counter, geometry, &attempt.plan);
    attempt.bits = counter.position;
    for (int row = 0; row < geometry->rows; row += BLOCK) {
        planner->kernels->find_codes(planner->filter, &attempt.plan, planner->planes, row, geometry,
                                     &codes[row]);
        price_codes(planner, row, &attempt);
    }
    return attempt;
}

static void measure_sample(Planner *planner, const Candidates *candidates) {
    const Geometry *geometry = planner->geometry;
    measure_moments(&planner->moments, candidates, planner->planes, geometry,
                    geometry->lanes > 2 ? FIRST_BLOCK : ALL_BLOCKS);
}

// Fits one quick predictor to the first block of each lane, and whitens those blocks with it.
void survey_channel(Planner *planner, int index) {
    const Geometry *geometry = planner->geometry;
    if (planner->channels == 1 && geometry->low_bits == 0)
        return;
    Candidates alone = {1, {{index, 1}}, {SKETCH_TAPS}, 0};
    measure_sample(planner, &alone);
    Fit fit;
    fit_span(&planner->solver, geometry, (Span){0, geometry->blocks}, &fit);
    planner->sample_bits[index] = log2(1 + 2 * M_PI * M_E * fit.variance) / 2;
    planner->is_steady[index] = is_steady(&planner->moments, geometry);
    double spare_bits = log2(PLANNED_ROUNDING_SHARE / fit.rounding_share) / 2;
    if (planner->effort->rounds_values && spare_bits > 0)
        planner->spare_bits[index] = (int)MIN(spare_bits, planner->width - QUICK_WIDTH);
    Plan plan = start_plan(planner, &alone, &fit.predictor);
    if (planner->channels > 1)
        planner->kernels->make_sketch(planner->filter, &plan, planner->planes, geometry,
                                      &planner->sketches[index]);
}

static void drop_spare_bits(const Planner *planner, Candidates *candidates) {
    candidates->dropped_bits = planner->width;
    for (int index = 0; index < candidates->count; index++)
        candidates->dropped_bits =
            MIN(candidates->dropped_bits, planner->spare_bits[candidates->sources[index].channel]);
}

// A frame whose low halves are the largest is mostly filtered without its high ones.
static double price_of_tap(const Planner *planner, int index) {
    int low_bits = planner->geometry->low_bits;
    return planner->effort->share_for_tap * planner->sample_bits[index] *
           (low_bits == 0 || low_bits == MAX_LOW_BITS ? 1 : 2);
}

// The taps to predict a channel from, with those of other channels if they look worth a fit.
static Candidates choose_candidates(Planner *planner, int index, double *share) {
    const Effort *effort = planner->effort;
    Candidates candidates = {1, {{index, 1}}, {effort->together.own_taps}, 0};
    *share = add_references(planner->kernels, planner->sketches, index, planner->geometry->lanes,
                            effort, &candidates);
    if (*share < effort->least_share_per_bit * planner->sample_bits[index])
        candidates.count = 1;
    drop_spare_bits(planner, &candidates);
    if (candidates.count > 1 && effort->share_for_tap > 0) {
        measure_sample(planner, &candidates);
        select_taps(&planner->solver, planner->geometry, price_of_tap(planner, index), &candidates);
    }
    return candidates;
}

Attempt best_prediction(Planner *planner, int index) {
    const Effort *effort = planner->effort;
    double share;
    Candidates own_past = {1, {{index, 1}}, {effort->alone.own_taps}, planner->spare_bits[index]};
    Candidates with_others = choose_candidates(planner, index, &share);
    if (with_others.count == 1)
        return predict(planner, &own_past);
    Attempt together = predict(planner, &with_others);
    if (share > effort->clear_share)
        return together;
    Attempt alone = predict(planner, &own_past);
    return together.bits < alone.bits ? together : alone;
}

int loud_bits(const Attempt *attempt, const Geometry *geometry) {
    int width = 32;
    for (int louder = 0; (louder += attempt->blocks_by_width[width]) <= geometry->blocks / 64;)
        width--;
    return width + 1;
}
