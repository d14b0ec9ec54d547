// Codes a value as one of 32 buckets around what was expected, and then its place in that bucket.

#pragma once

#include "range_coder.h"
#include "vector_network.h"

// The two last buckets hold one value each. Those before lie in order, and two of them are open.
enum { BELOW = 0, BEYOND = OUTPUTS - 3, LOWEST = OUTPUTS - 2, REPEAT = OUTPUTS - 1 };

enum { FAR = 1 << 16 }; // In cells. No edge lies so far.

// Where each bucket begins, in sixteenths of the usual error. The open ones count as ending too.
static const int32_t EDGES[OUTPUTS + 1] = {
    -768, -384, -160, -99, -70, -54, -43, -35, -28, -23, -18, -14, -10, -6,  -3,  0,  3,
    6,    10,   14,   18,  23,  28,  35,  43,  54,  70,  99,  160, 384, 768, 768, 768};

// A first guess at the density in each, as a logarithm to the base 2, in quarters.
static const int8_t FIRST_DENSITIES[OUTPUTS] = {-44, -34, -20, -10, -3,  2,   6,   9,   12, 14, 16,
                                                17,  18,  19,  20,  20,  19,  18,  17,  16, 14, 12,
                                                9,   6,   2,   -3,  -10, -20, -34, -44, 12, 12};

INLINE uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double double_of(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

// The greatest power of two that is no more than |x|.
INLINE double binade(double x) {
    return double_of(bits_of(x) & 0x7FFull << 52);
}

INLINE double larger(double a, double b) {
    return a > b ? a : b;
}

// What is not a number becomes `low`.
INLINE double held_within(double x, double low, double high) {
    x = larger(x, low);
    return x < high ? x : high;
}

INLINE int64_t round_down(double x) {
    x = held_within(x, -0x1p50, 0x1p50);
    return (int64_t)x - ((double)(int64_t)x > x);
}

// A float's value is its rank among all floats. Its *level* is about the number that it stands for.
enum { FLOAT_SHIFT = 52 - 23 };
static const int64_t FLOAT_BIAS = (int64_t)(1023 - 127) << 23;

INLINE double level_of(int64_t value, bool floats) {
    if (!floats || value == 0)
        return value;
    double size = double_of((llabs(value) + FLOAT_BIAS) << FLOAT_SHIFT);
    return value < 0 ? -size : size;
}

// The least value whose level is at least this. Among integers, `level` is whole.
INLINE int64_t value_from(double level, bool floats) {
    if (!floats || level == 0)
        return round_down(level);
    if (level < 0)
        return -greatest((int64_t)(bits_of(-level) >> FLOAT_SHIFT) - FLOAT_BIAS, 0);
    return greatest((int64_t)((bits_of(level) - 1) >> FLOAT_SHIFT) + 1 - FLOAT_BIAS, 1);
}

typedef struct {
    int64_t lowest, highest; // The values that the ordinary buckets must cover.
    double cell, per_cell;   // A power of two, and its inverse.
    int64_t origin;          // The cell of the expected level. Edges count cells from there.
    Units starts, widths;
} Buckets;

// Lays them between their `lowest` and `highest`. `step` is the distance between the levels near
// `expected`.
INLINE void lay_buckets(Buckets *buckets, const LearnedModel *model, double expected, double spread,
                        double step) {
    buckets->cell = larger(binade(spread) * 0x1p-5, step);
    double per_cell = buckets->per_cell = double_of((2046ull << 52) - bits_of(buckets->cell));
    int64_t centre = round_down(expected * per_cell * 256), origin = buckets->origin = centre >> 8;
    int32_t scale = spread * per_cell * 16;
    double low = level_of(buckets->lowest, model->floats);
    double high = level_of(buckets->highest, model->floats);
    int32_t first = clamp(round_down(low * per_cell) - origin, -FAR, 1);
    int32_t end = clamp(round_down(high * per_cell) + 1 - origin, -FAR, FAR);

    static const Units opens_down = {.each[BELOW] = 1}, opens_up = {.each[BEYOND] = 1};
    static const Units bottom = {.each[LOWEST] = -1}, repeat = {.each[REPEAT] = -1};
    UPWARDS(v, OUTPUT_VECTORS) {
        Vector starts = load_vector(EDGES + v * WIDTH), ends = load_vector(EDGES + v * WIDTH + 1);
        starts = shift_signed(starts * scale + (uint32_t)(centre & 255) + 255, 8);
        ends = shift_signed(ends * scale + (uint32_t)(centre & 255) + 255, 8);
        starts = clamp_each(starts - opens_down.vectors[v], first, end);
        ends = clamp_each(ends + opens_up.vectors[v], first, end);
        Vector single = (bottom.vectors[v] & -(uint32_t)model->has_floor) |
                        (repeat.vectors[v] & -(uint32_t)model->has_repeats);
        buckets->starts.vectors[v] = starts;
        buckets->widths.vectors[v] = ((ends - starts) & ~(bottom.vectors[v] | repeat.vectors[v])) |
                                     (single & ((scale >> 4) + 1));
    }
}

// How many of the numbers are at most `bound`.
INLINE int count_up_to(const Units *numbers, int32_t bound) {
    Vector beyond = {0};
    UPWARDS(v, OUTPUT_VECTORS) {
        beyond += choose(greater(numbers->vectors[v], splat(bound)), splat(1), splat(0));
    }
    return OUTPUTS - running_sums(beyond)[WIDTH - 1];
}

INLINE int bucket_of(const Buckets *buckets, double level) {
    int32_t cell = clamp(round_down(level * buckets->per_cell) - buckets->origin, -FAR, FAR);
    return clamp(count_up_to(&buckets->starts, cell) - 1, BELOW, BEYOND);
}

// Gives each bucket slots by its density and its width, codes one, and teaches the network.
INLINE int code_bucket(RangeCoder *coder, Network *network, const Buckets *buckets, int bucket) {
    // The bits of a float serve as its logarithm, both ways.
    Units outputs = answer(network), logarithms, slots, ends;
    Vector top = splat(-(1 << 20)), before = {0};
    UPWARDS(v, OUTPUT_VECTORS) {
        Vector widths = buckets->widths.vectors[v];
        Vector sum = shift_signed(outputs.vectors[v], 12) + ((Vector)to_float(widths) >> 15);
        logarithms.vectors[v] = choose(greater(widths, splat(0)), sum, splat(-(1 << 20)));
        top = maximum(top, logarithms.vectors[v]);
    }
    top = greatest_element(top);
    UPWARDS(v, OUTPUT_VECTORS) {
        Vector power = maximum(logarithms.vectors[v] + 16 * UNITY - top, splat(0));
        Vector count = from_float((FloatVector)((power + 127 * UNITY) << 15));
        slots.vectors[v] = choose(greater(buckets->widths.vectors[v], splat(0)), count, splat(0));
        ends.vectors[v] = before + running_sums(slots.vectors[v]);
        before = splat(ends.vectors[v][WIDTH - 1]);
    }
    uint32_t total = before[0], slot = divide_range(coder, total);
    if (coder->decoding)
        bucket = count_up_to(&ends, slot);
    keep_slots(coder, ends.each[bucket] - slots.each[bucket], slots.each[bucket]);

    if (is_learning(network)) {
        Units *errors = last_errors(network);
        uint32_t share = (1u << 31) / total;
        UPWARDS(v, OUTPUT_VECTORS) errors->vectors[v] = -((slots.vectors[v] * share + 65536) >> 17);
        errors->each[bucket] += 1 << 14;
    }
    finish_answer(network);
    return bucket;
}

// A distance of any size: the number of its bits, and then those below the highest.
INLINE int64_t code_distance(RangeCoder *coder, int64_t distance) {
    int bits = code_evenly(coder, 63 - __builtin_clzll(distance | 1), 33);
    return (1ll << bits) + code_evenly(coder, distance - (1ll << bits), 1ull << bits);
}

INLINE int64_t code_place(RangeCoder *coder, const LearnedModel *model, const Buckets *buckets,
                          int bucket, int64_t value) {
    double cell = buckets->origin + buckets->starts.each[bucket];
    int64_t first = value_from(cell * buckets->cell, model->floats);
    int64_t end = value_from((cell + buckets->widths.each[bucket]) * buckets->cell, model->floats);
    first = greatest(first, buckets->lowest), end = least(end, buckets->highest + 1);
    if (bucket == BELOW)
        return end - code_distance(coder, end - value);
    if (bucket == BEYOND)
        return first - 1 + code_distance(coder, value - first + 1);
    return first + code_evenly(coder, value - first, greatest(end - first, 1));
}
