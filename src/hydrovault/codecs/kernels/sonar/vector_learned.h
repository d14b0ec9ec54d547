// The learned coder. Least squares say what to expect of a value, and a network how far to trust
// that. Both learn from the values before, so the decoder takes the very same steps.

#pragma once

#include "vector_buckets.h"
#include "vector_regression.h"

// The levels of one run of a column, seen `offset` rows on. Rows past its ends read as those ends.
typedef struct {
    const double *levels;
    int64_t last, offset;
} Reach;

typedef struct {
    Regression regression;
    Network network;
    double low, high, per_range; // The column's bounds, as levels.
    double quick, slow;          // The size of errors lately, and for longer.
    int64_t *starts;             // For each run.
    double *levels, *trends, *errors;
} Learner;

// What the taps see while one run is coded.
typedef struct {
    Terms is_level; // 1 for a tap that is a level of this column, and 0 for a step.
    Reach reaches[LEARNED_TAPS];
    int64_t inner, outer; // Between these rows, no tap passes an end of its run.
} View;

typedef struct {
    double level, rise; // What is expected, and how far above the value before that lies.
    double step;        // The distance between the levels near there.
    double spread;      // How far off it is likely to be.
    double beside;      // Three errors of the runs before, around this row.
} Outlook;

static Learner *lay_out_learner(Arena *arena, const LearnedModel *model) {
    Learner *learner = arena_take(arena, Learner, 1);
    int64_t *starts = arena_take(arena, int64_t, model->runs);
    double *levels = arena_take(arena, double, model->total);
    double *trends = arena_take(arena, double, model->total);
    double *errors = arena_take(arena, double, model->total);
    if (learner)
        *learner =
            (Learner){.starts = starts, .levels = levels, .trends = trends, .errors = errors};
    return learner;
}

// The run `lag` runs before this one, or else the run just before, or else zeros.
INLINE Reach reach_back(const Learner *learner, const LearnedModel *model, const double *column,
                        size_t run, size_t lag) {
    static const double zero = 0;
    if (lag && !run)
        return (Reach){&zero, 0, 0};
    run -= lag <= run ? lag : 1;
    return (Reach){column + learner->starts[run], model->counts[run] - 1, 0};
}

INLINE double read_at(Reach reach, int64_t row) {
    return reach.levels[clamp(row + reach.offset, 0, reach.last)];
}

static View view_from(const Learner *learner, const LearnedModel *model, size_t run) {
    View view = {.outer = model->counts[run]};
    for (int k = 0; k < model->tap_count; k++) {
        Tap tap = model->taps[k];
        const double *column = tap.guide == OWN ? learner->levels
                               : tap.guide == TREND
                                   ? learner->trends
                                   : model->guides + (tap.guide - FIRST_GUIDE) * model->total;
        view.reaches[k] = reach_back(learner, model, column, run, tap.lag);
        view.reaches[k].offset = tap.offset;
        view.is_level.each[k] = !tap.is_step && (run || !tap.lag);
        view.inner = greatest(view.inner, tap.is_step - tap.offset);
        view.outer = least(view.outer, view.reaches[k].last + 1 - tap.offset);
    }
    return view;
}

// No tap needs the row just before, so a row can be read while that one is still being decoded.
INLINE void read_taps(const View *view, const LearnedModel *model, int64_t row, Terms *seen) {
    const Reach *reaches = view->reaches;
    if (row >= view->inner && row < view->outer)
        for (int k = 0; k < model->tap_count; k++) {
            const double *at = reaches[k].levels + row + reaches[k].offset;
            seen->each[k] = model->taps[k].is_step ? *at - at[-1] : *at;
        }
    else
        for (int k = 0; k < model->tap_count; k++)
            seen->each[k] = read_at(reaches[k], row) -
                            (model->taps[k].is_step ? read_at(reaches[k], row - 1) : 0);
}

// The shorter way round a circle of 256.
INLINE double turned(double x) {
    return x - 256 * round_down(x * 0x1p-8 + 0.5);
}

INLINE Outlook look_ahead(const Learner *learner, const LearnedModel *model, const Terms *features,
                          double before, Reach errors, int64_t row) {
    Outlook outlook;
    double rise = regress(&learner->regression, features), quick = learner->quick;
    outlook.level = model->circular ? before + held_within(rise, -128, 128)
                                    : held_within(before + rise, learner->low, learner->high);
    outlook.rise = outlook.level - before;
    outlook.step = model->floats ? larger(binade(outlook.level), 0x1p-127) * 0x1p-23 : 1;
    outlook.beside = read_at(errors, row - 1) + read_at(errors, row + 1) + read_at(errors, row);
    double spread = ROUNDED(0.5 * quick) + ROUNDED(0.25 * learner->slow) +
                    ROUNDED(3.0 / 32 * held_within(outlook.beside, quick, 12 * quick));
    // A run opens with a jump, much as the runs before did.
    outlook.spread =
        larger(row ? spread : larger(spread, read_at(errors, 0)), outlook.step * 0x1p-4);
    return outlook;
}

INLINE int32_t activity(double x) {
    return held_within(x, -MOST_ACTIVITY, MOST_ACTIVITY);
}

// About 128 times the logarithm of a / b to the base 2.
INLINE int32_t log_ratio(double a, double b) {
    return clamp((int64_t)(bits_of(a) >> 45) - (int64_t)(bits_of(b) >> 45), -MOST_ACTIVITY,
                 MOST_ACTIVITY);
}

INLINE uint32_t two_inputs(int32_t first, int32_t second) {
    return (uint16_t)first | (uint32_t)second << 16;
}

// The network sees the taps and the last errors in proportion to the spread, and then the sizes.
INLINE void set_inputs(Learner *learner, const LearnedModel *model, const View *view,
                       const Terms *features, Outlook outlook, double last_error) {
    typedef int64_t Bits __attribute__((vector_size(8 * REAL_WIDTH)));
    typedef int32_t Ints __attribute__((vector_size(4 * REAL_WIDTH)));
    typedef int16_t Shorts __attribute__((vector_size(2 * REAL_WIDTH), aligned(2), may_alias));
    ShortUnits *inputs = next_inputs(&learner->network);
    double gain = UNITY / 2 / outlook.spread, height = outlook.level - learner->low;
    UPWARDS(v, TERM_VECTORS) {
        RealVector x = (features->vectors[v] - view->is_level.vectors[v] * outlook.rise) * gain;
        Bits large = (RealVector)((Bits)x & INT64_MAX) > (double)MOST_ACTIVITY;
        x = (RealVector)(((Bits)x & (~large | INT64_MIN)) |
                         (large & (int64_t)bits_of(MOST_ACTIVITY)));
        *(Shorts *)(inputs->each + v * REAL_WIDTH) =
            __builtin_convertvector(__builtin_convertvector(x, Ints), Shorts);
    }
    uint32_t *pairs = inputs->pairs + TERMS / 2;
    int32_t last = activity(last_error * gain);
    pairs[0] = two_inputs(UNITY, activity(outlook.rise * gain));
    pairs[1] = two_inputs(last, activity(outlook.beside * gain) / 2);
    pairs[2] = two_inputs(log_ratio(outlook.spread, learner->slow),
                          log_ratio(outlook.spread, model->first_error));
    pairs[3] = two_inputs(activity(height * learner->per_range) / 2 - 2 * UNITY,
                          greatest(4 * UNITY - abs(activity(height * gain)), 0));
}

// Gives the bucket, and leaves in `value` a circular one as near as can be to what was expected.
INLINE int code_value(Learner *learner, const LearnedModel *model, RangeCoder *coder,
                      Outlook outlook, int64_t previous, int64_t *value) {
    Buckets buckets;
    buckets.lowest = model->lowest + model->has_floor, buckets.highest = model->highest;
    if (model->circular) {
        buckets.lowest = round_down(outlook.level) - 127, buckets.highest = buckets.lowest + 255;
        *value = buckets.lowest + ((*value - buckets.lowest) & 255);
    }
    lay_buckets(&buckets, model, outlook.level, outlook.spread, outlook.step);
    int bucket = coder->decoding                               ? 0
                 : model->has_floor && *value == model->lowest ? LOWEST
                 : model->has_repeats && *value == previous
                     ? REPEAT
                     : bucket_of(&buckets, level_of(*value, model->floats));
    bucket = code_bucket(coder, &learner->network, &buckets, bucket);
    *value = bucket == LOWEST   ? model->lowest
             : bucket == REPEAT ? previous
                                : code_place(coder, model, &buckets, bucket, *value);
    return bucket;
}

// One wild value must not widen the spread for long.
INLINE void note_error(Learner *learner, Outlook outlook, double error) {
    double size = held_within(fabs(error), outlook.step * 0x1p-6, 8 * outlook.spread);
    learner->quick += ROUNDED((size - learner->quick) * (3.0 / 16));
    learner->slow += ROUNDED((size - learner->slow) * (1.0 / 64));
    learner->slow = held_within(learner->slow, 0, 8 * learner->quick);
}

static void code_run(Learner *learner, const LearnedModel *model, RangeCoder *stream, size_t run,
                     int32_t *values) {
    RangeCoder coder = *stream;
    size_t start = learner->starts[run], period = model->period;
    View view = view_from(learner, model, run);
    Reach errors = reach_back(learner, model, learner->errors, run, period);
    Reach trends = reach_back(learner, model, learner->trends, run, period);
    double before = run ? read_at(reach_back(learner, model, learner->levels, run, period), 0)
                        : level_of(model->first, model->floats);
    double trend_gain = larger(1.0 / (run / period + 1), 1.0 / 16), error = 0;
    double error_gain = larger(trend_gain, 0.5);
    learner->levels[start] = before;
    Terms seen = {0}, features;
    read_taps(&view, model, 0, &seen);

    for (int64_t row = 0; row < model->counts[run] && !coder.damaged; row++) {
        size_t at = start + row;
        UPWARDS(v, TERM_VECTORS) {
            features.vectors[v] = seen.vectors[v] - view.is_level.vectors[v] * before;
        }
        for (int k = 0; model->circular && k < model->tap_count; k++)
            if (model->taps[k].guide < FIRST_GUIDE)
                features.each[k] = turned(features.each[k]);
        Outlook outlook = look_ahead(learner, model, &features, before, errors, row);
        set_inputs(learner, model, &view, &features, outlook, error);
        read_taps(&view, model, row + 1, &seen);

        int64_t value = coder.decoding ? 0 : values[at];
        int bucket =
            code_value(learner, model, &coder, outlook, at ? values[at - 1] : model->first, &value);
        double level = level_of(value, model->floats);
        error = level - outlook.level;
        if (row && bucket != REPEAT) {
            note_error(learner, outlook, error);
            if ((at & ((1 << model->stride) - 1)) == 0) {
                features.each[model->tap_count] = level - before;
                double variance =
                    ROUNDED(outlook.spread * outlook.spread) + ROUNDED(0.5 * error * error);
                observe(&learner->regression, &features, 1 / variance);
            }
        }
        if ((~at & ((1 << model->interval) - 1)) == 0)
            solve_regression(&learner->regression, 1 - 1.0 / (1 << model->memory));

        if (model->circular)
            level = value = wrap(value, 8);
        if (coder.decoding) {
            coder.damaged |= value < model->lowest || value > model->highest;
            values[at] = value;
        }
        double trend = read_at(trends, row), usual = read_at(errors, row);
        double drift = model->circular ? turned(level - trend) : level - trend;
        learner->levels[at] = before = level;
        learner->trends[at] = trend + ROUNDED(drift * trend_gain);
        learner->errors[at] = usual + ROUNDED((fabs(error) - usual) * error_gain);
        if (row == 0) // The taps that look back past the start have had to see a stand-in.
            read_taps(&view, model, 1, &seen);
    }
    *stream = coder;
}

// Returns false if there is no memory.
static bool code_learned(const LearnedModel *model, RangeCoder *coder, int32_t *values) {
    Arena arena = {0};
    lay_out_learner(&arena, model);
    if (!arena_open(&arena))
        return false;
    Learner *learner = lay_out_learner(&arena, model);
    start_network(&learner->network, FIRST_DENSITIES);
    learner->regression.taps = model->tap_count;
    learner->low = level_of(model->lowest, model->floats);
    learner->high = level_of(model->highest, model->floats);
    learner->per_range = 8 * UNITY / (learner->high - learner->low);
    learner->quick = learner->slow = model->first_error;
    for (size_t run = 0, start = 0; run < model->runs && !coder->damaged; run++) {
        learner->starts[run] = start;
        code_run(learner, model, coder, run, values);
        start += model->counts[run];
    }
    arena_close(&arena);
    return true;
}
