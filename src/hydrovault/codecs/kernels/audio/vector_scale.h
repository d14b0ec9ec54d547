// The scale: a running estimate of the codes' size, which picks the table for the next sample pair.
//
// A slow mean is accurate in steady noise, and a fast one follows clicks. The slow one is held
// within a factor of two of the fast one, so that it too recovers soon after a sudden change.
// The level runs one sample pair behind them, so that a decoder need not wait for it.

#pragma once

#include "tables.h"
#include "vector_rows.h"

// A coding's constants. Shifts are by vectors of counts, which x86 does faster than by one count.
typedef struct {
    Vector fast_rate, slow_rate, fast_share, fraction_bits;
    Vector largest_sum;
    Vector slack;       // without it, codes that are mostly zero would empty the slow mean
    Vector least_scale; // the start of the lowest level
    Vector level_origin;
} Tracker;

typedef struct {
    Vector fast;
    Vector slow;
    Vector level; // for the next sample pair
} Scale;

INLINE Tracker make_tracker(const Coding *coding) {
    int fraction_bits = coding->fraction_bits;
    return (Tracker){
        .fast_rate = splat(coding->tracking.fast_rate),
        .slow_rate = splat(coding->tracking.slow_rate),
        .fast_share = splat(coding->tracking.fast_share),
        .fraction_bits = splat(fraction_bits),
        .largest_sum = splat((1 << (SCALE_BITS - fraction_bits)) - 1),
        .slack = splat(1 << fraction_bits),
        .least_scale = splat(MAX(1 << fraction_bits >> 3, 1)),
        .level_origin = splat(4 * (127 + fraction_bits - 3)),
    };
}

// The scale in quarter octaves: the place of its leading one, and the two bits after that.
// Converting to a float finds them. A zero is put below them first, so no rounding can reach them.
INLINE Vector level_of(const Tracker *tracker, Vector fast, Vector slow) {
    Vector mean = slow + tracker->least_scale + shift_all_signed(fast - slow, tracker->fast_share);
    return ((Vector)to_float(mean & ~(mean >> 8)) >> 21) - tracker->level_origin;
}

INLINE bool starts_scale(int row) {
    return __builtin_expect(row == 0 || row == WARM_UP, false);
}

INLINE Scale start_scale(const Tracker *tracker, const Coding *coding, int part) {
    Vector half_octaves = load(&coding->start_scale, part);
    Vector start = (2 + (half_octaves & 1)) << (half_octaves >> 1);
    return (Scale){start, start, level_of(tracker, start, start)};
}

// Each code is rounded down, by a half on average, so a sum is one short unless all is silent.
INLINE Vector sum_of(SamplePair codes, Vector largest) {
    Vector sum = minimum_unsigned(codes.first + codes.second, largest);
    return sum + minimum_unsigned(sum, splat(1));
}

INLINE Scale follow(const Tracker *tracker, Scale scale, SamplePair codes) {
    Vector target = shift_all_left(sum_of(codes, tracker->largest_sum), tracker->fraction_bits);
    Vector fast = scale.fast + shift_all_signed(target - scale.fast, tracker->fast_rate);
    Vector slow = scale.slow + shift_all_signed(target - scale.slow, tracker->slow_rate);
    slow = maximum(minimum_unsigned(slow, fast + fast + tracker->slack), fast >> 1);
    return (Scale){fast, slow, scale.level};
}

// Comes before `follow`, so it need not wait for the sample pair.
INLINE Scale next_level(const Tracker *tracker, Scale scale) {
    return (Scale){scale.fast, scale.slow, level_of(tracker, scale.fast, scale.slow)};
}

// Which table a sample pair is sent under, and how many low bits of each code go round it.
typedef struct {
    Vector table;
    Vector plain_bits;
} Cut;

INLINE Cut cut_at(Vector level, const Geometry *geometry, int row, int part) {
    Vector octaves = maximum(level - TOP_OCTAVE, splat(0)) >> 2;
    Cut cut = {level - 4 * octaves, octaves};
    if (__builtin_expect(row < geometry->lane_length.lane[LANES - 1], true))
        return cut;
    Mask has_sample = inside(geometry, row, part);
    return (Cut){choose(has_sample, cut.table, splat(IDLE_LEVEL)),
                 choose(has_sample, cut.plain_bits, splat(0))};
}

// The mean of the sums that `follow` follows. `rows` must be even.
static void mean_sums(const Row *codes, int rows, float means[LANES]) {
    FOR_PARTS (part) {
        FloatVector total = {0};
        for (int row = 0; row < rows; row += 2)
            total += to_float(sum_of(load_sample_pair(&codes[row], part), splat(1 << SCALE_BITS)));
        FloatVector mean = total / (float)(rows / 2);
        memcpy(&means[part * WIDTH], &mean, sizeof mean);
    }
}
