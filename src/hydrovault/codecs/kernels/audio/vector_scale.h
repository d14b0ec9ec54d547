// The scale: a running estimate of the residuals' size, which picks the tables for those to come.
//
// A slow mean is accurate in steady noise, and a fast one follows clicks. The slow one is held
// within a factor of two of the fast one, so that it too recovers soon after a sudden change.
// The level runs one residual behind them, so that a decoder need not wait for it.

#pragma once

#include "tables.h"
#include "vector_rows.h"

// A coding's constants. Shifts are by vectors of counts, which x86 does faster than by one count.
typedef struct {
    Vector fast_rate, slow_rate, fast_share, fraction_bits;
    Vector largest_magnitude;
    Vector slack;       // without it, residuals that are mostly zero would empty the slow mean
    Vector least_scale; // the start of the lowest level
    Vector level_origin;
} Tracker;

typedef struct {
    Vector fast;
    Vector slow;
    Vector level; // for the next residual
} Scale;

INLINE Tracker make_tracker(const Coding *coding) {
    int fraction_bits = coding->fraction_bits;
    return (Tracker){
        .fast_rate = splat(coding->tracking.fast_rate),
        .slow_rate = splat(coding->tracking.slow_rate),
        .fast_share = splat(coding->tracking.fast_share),
        .fraction_bits = splat(fraction_bits),
        .largest_magnitude = splat((1 << (SCALE_BITS - fraction_bits)) - 1),
        .slack = splat(1 << fraction_bits >> 2),
        .least_scale = splat(MAX(1 << fraction_bits >> 4, 1)),
        .level_origin = splat(4 * (127 + fraction_bits - 4)),
    };
}

// The scale in quarter octaves: the place of its leading one, and the two bits after that.
// Converting to a float finds them. A zero is put below them first, so no rounding can reach them.
INLINE Vector level_of(const Tracker *tracker, Vector fast, Vector slow) {
    Vector mean = slow + tracker->least_scale + shift_each_signed(fast - slow, tracker->fast_share);
    return ((Vector)to_float(mean & ~(mean >> 8)) >> 21) - tracker->level_origin;
}

INLINE bool starts_scale(int row) {
    return __builtin_expect(row == 0 || row == WARM_UP, false);
}

INLINE Scale start_scale(const Tracker *tracker, const Coding *coding, int part) {
    Vector start = {0};
    for (int element = 0; element < WIDTH; element++) {
        int half_octaves = coding->start_scale[part * WIDTH + element];
        start[element] = (2u + half_octaves % 2) << half_octaves / 2;
    }
    return (Scale){start, start, level_of(tracker, start, start)};
}

INLINE Scale follow(const Tracker *tracker, Scale scale, Vector residual) {
    Vector target = minimum_unsigned(magnitude(residual), tracker->largest_magnitude)
                    << tracker->fraction_bits;
    Vector fast = scale.fast + shift_each_signed(target - scale.fast, tracker->fast_rate);
    Vector slow = scale.slow + shift_each_signed(target - scale.slow, tracker->slow_rate);
    slow = maximum(minimum_unsigned(slow, fast + fast + tracker->slack), fast >> 1);
    return (Scale){fast, slow, level_of(tracker, scale.fast, scale.slow)};
}

// How a residual is cut into a symbol and plain low bits.
typedef struct {
    Vector table;
    Vector plain_bits;
    Vector centring; // added first, so that the symbols lean as their table does
} Cut;

INLINE Cut cut_at(Vector level, Mask inside_lane) {
    Vector octaves = choose(inside_lane, maximum(level - TOP_OCTAVE, splat(0)) >> 2, splat(0));
    Vector mask = (splat(1) << octaves) - 1;
    return (Cut){choose(inside_lane, level - 4 * octaves, splat(IDLE_LEVEL)), octaves,
                 mask - (mask >> 2)};
}

static void find_levels(const Coding *coding, const Row *residuals, int rows, Row *levels) {
    Tracker tracker = make_tracker(coding);
    Scale scales[PARTS] = {0};
    for (int row = 0; row < rows; row++)
        FOR_PARTS (part) {
            if (starts_scale(row))
                scales[part] = start_scale(&tracker, coding, part);
            store(&levels[row], part, scales[part].level);
            scales[part] = follow(&tracker, scales[part], load(&residuals[row], part));
        }
}

// `rows` must be even.
static void mean_magnitudes(const Row *residuals, int rows, float means[LANES]) {
    FOR_PARTS (part) {
        FloatVector even = {0}, odd = {0};
        for (int row = 0; row < rows; row += 2) {
            even += (FloatVector)((Vector)to_float(load(&residuals[row], part)) & INT32_MAX);
            odd += (FloatVector)((Vector)to_float(load(&residuals[row + 1], part)) & INT32_MAX);
        }
        FloatVector mean = (even + odd) / (float)rows;
        memcpy(&means[part * WIDTH], &mean, sizeof mean);
    }
}
