// The scale: a running estimate of the residuals' size, which picks the table for the next one.
//
// A slow mean is accurate in steady noise, and a fast one follows clicks. The slow one is held
// within a factor of two of the fast one, so that it too recovers soon after a sudden change.

#pragma once

#include "tables.h"
#include "vector_rows.h"

typedef struct {
    Vector fast;
    Vector slow;
} Means;

INLINE bool starts_scale(int row) {
    return row == 0 || row == WARM_UP;
}

INLINE Means start_means(const Coding *coding, int part) {
    Vector start = {0};
    for (int element = 0; element < WIDTH; element++) {
        int half_octaves = coding->start_scale[part * WIDTH + element];
        start[element] = (2u + half_octaves % 2) << half_octaves / 2;
    }
    return (Means){start, start};
}

// A coding's constants. Shifts are by vectors of counts, which x86 does faster than by one count.
typedef struct {
    Vector fast_rate, slow_rate, fast_share, fraction_bits;
    Vector largest_magnitude;
    Vector slack; // without it, residuals that are mostly zero would keep emptying the slow mean
    Vector least_scale; // the start of the lowest level
    Vector level_origin;
} Tracker;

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

INLINE Means follow(const Tracker *tracker, Means means, Vector residual) {
    Vector target = minimum_unsigned(magnitude(residual), tracker->largest_magnitude)
                    << tracker->fraction_bits;
    Vector fast = means.fast + shift_each_signed(target - means.fast, tracker->fast_rate);
    Vector slow = means.slow + shift_each_signed(target - means.slow, tracker->slow_rate);
    return (Means){fast, maximum(minimum_unsigned(slow, fast + fast + tracker->slack), fast >> 1)};
}

// The scale in quarter octaves: the place of its leading one, and the two bits after that.
// Converting to a float finds them. A zero is put below them first, so no rounding can reach them.
INLINE Vector level_of(const Tracker *tracker, Means means) {
    Vector scale = means.slow + tracker->least_scale +
                   shift_each_signed(means.fast - means.slow, tracker->fast_share);
    return ((Vector)to_float(scale & ~(scale >> 8)) >> 21) - tracker->level_origin;
}

// How a residual is cut into a symbol and plain low bits.
typedef struct {
    Vector table;
    Vector plain_bits;
    Vector centring; // added first, so that the symbols lean as their table does
} Cut;

INLINE Cut cut_at(Vector level, Mask inside_lane) {
    Vector octaves = maximum(level - TOP_OCTAVE, splat(0)) >> 2;
    Vector plain_bits = choose(inside_lane, octaves, splat(0));
    Vector mask = (splat(1) << plain_bits) - 1;
    return (Cut){choose(inside_lane, level - 4 * octaves, splat(IDLE_LEVEL)), plain_bits,
                 mask - (mask >> 2)};
}

static void find_levels(const Coding *coding, const Row *residuals, int rows, Row *levels) {
    Tracker tracker = make_tracker(coding);
    Means means[PARTS] = {0};
    for (int row = 0; row < rows; row++)
        EACH_PART {
            if (__builtin_expect(starts_scale(row), false))
                means[part] = start_means(coding, part);
            store(&levels[row], part, level_of(&tracker, means[part]));
            means[part] = follow(&tracker, means[part], load(&residuals[row], part));
        }
}

// `rows` must be even.
static void mean_magnitudes(const Row *residuals, int rows, float means[LANES]) {
    EACH_PART {
        FloatVector even = {0}, odd = {0};
        for (int row = 0; row < rows; row += 2) {
            even += (FloatVector)((Vector)to_float(load(&residuals[row], part)) & INT32_MAX);
            odd += (FloatVector)((Vector)to_float(load(&residuals[row + 1], part)) & INT32_MAX);
        }
        FloatVector mean = (even + odd) / (float)rows;
        memcpy(&means[part * WIDTH], &mean, sizeof mean);
    }
}
