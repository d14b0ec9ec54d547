#include "segments.h"

typedef struct {
    Solver *solver;
    const Geometry *geometry;
    SplitRule split_rule;
    Plan *plan;
} Search;

static int block_count(Span span) {
    return span.end_block - span.first_block;
}

static void append(Plan *plan, const Fit *fit) {
    plan->segments[plan->segment_count++] = fit->predictor;
}

// Fits both halves, and finds the bits that this saves over `whole`.
static bool fit_halves(const Search *search, const Span spans[2], const Fit *whole, Fit halves[2],
                       double *gain) {
    *gain = whole->overhead_bits;
    for (int half = 0; half < 2; half++) {
        if (!fit_span(search->solver, search->geometry, spans[half], &halves[half]))
            return false;
        *gain += residual_bits(search->solver, whole) -
                 residual_bits(search->solver, &halves[half]) - halves[half].overhead_bits;
    }
    return true;
}

// Appends the best segments for a span, and returns the bits that they save over `whole`.
static double divide(const Search *search, Span span, const Fit *whole) {
    Plan *plan = search->plan;
    int middle = span.first_block + block_count(span) / 2, segments_before = plan->segment_count;
    Span spans[2] = {{span.first_block, middle}, {middle, span.end_block}};
    int columns = search->solver->moments->columns;
    Fit halves[2];
    double gain = 0;
    if (block_count(spans[0]) * BLOCK >= search->split_rule.samples_per_column * columns &&
        fit_halves(search, spans, whole, halves, &gain)) {
        bool promising = block_count(span) > search->split_rule.always_halved_blocks ||
                         gain > search->split_rule.price_of_fit * columns * columns;
        for (int half = 0; half < 2; half++) {
            if (promising)
                gain += divide(search, spans[half], &halves[half]);
            else
                append(plan, &halves[half]);
        }
        if (gain > 0)
            return gain;
    }
    plan->segment_count = segments_before;
    append(plan, whole);
    return 0;
}

// Gives all segments one shift, if no coefficient or bias changes by it. Some processors are
// quicker when all lanes shift alike.
static void level_shifts(Plan *plan) {
    int least = MAX_SHIFT, needed = BIAS_FRACTION_BITS;
    for (Predictor *each = plan->segments; each < plan->segments + plan->segment_count; each++) {
        least = MIN(least, each->shift);
        needed = MAX(needed, finest_precision(each, plan->source_count));
    }
    if (least < needed)
        return;
    for (Predictor *each = plan->segments; each < plan->segments + plan->segment_count; each++) {
        for (Taps *taps = each->taps; taps < each->taps + plan->source_count; taps++)
            for (int tap = 0; tap < taps->count; tap++)
                taps->coefficient[tap] >>= each->shift - least;
        each->shift = least;
    }
}

void choose_segments(Solver *solver, const Geometry *geometry, SplitRule split_rule,
                     const Fit *whole, Plan *plan) {
    Search search = {solver, geometry, split_rule, plan};
    Span frame = {0, geometry->blocks};
    plan->segment_count = 0;
    divide(&search, frame, whole);
    level_shifts(plan);
}
