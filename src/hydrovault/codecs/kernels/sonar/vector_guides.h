// A sounding's depth, position and travel time are computed from the same echo, so their residuals
// are nearly proportional. The factors drift with the beam's angle: each block has its own.

#pragma once

#include "sonar.h"
#include "vector_helpers.h"

enum { SIDE_BITS = 32, FIELD_BITS = 5, MAX_SHIFT = 31, MAX_WEIGHT = 1 << 29, REWEIGHTINGS = 1 };

typedef struct {
    int32_t first, second;
    int shift;
} Weights;

// WIDTH blocks, one in each lane, so that no sum has to cross lanes.
typedef FloatVector Blocks[GUIDE_BLOCK];

typedef struct {
    FloatVector first, second;
} Factors;

typedef struct {
    Factors factors;
    FloatVector target_bits, guide_bits, error_bits;
} Fit;

INLINE uint32_t guess(Weights weights, int32_t first, int32_t second) {
    int64_t sum = (int64_t)weights.first * first + (int64_t)weights.second * second;
    return (uint32_t)((sum + (1ll << weights.shift >> 1)) >> weights.shift);
}

// Lanes past the last of `count` blocks repeat it.
static void load_blocks(const int32_t *values, int count, Blocks blocks) {
    for (int row = 0; row < GUIDE_BLOCK; row += WIDTH) {
        Vector square[WIDTH];
        UPWARDS(lane, WIDTH) {
            memcpy(square + lane, values + least(lane, count - 1) * GUIDE_BLOCK + row,
                   sizeof(Vector));
            square[lane] = (Vector)to_float(square[lane]);
        }
        transpose((Vector *)blocks + row, 1, square, 1);
    }
}

INLINE FloatVector absolute(FloatVector v) {
    return (FloatVector)((Vector)v & INT32_MAX);
}

// The geometric mean of 1 + |value|. A float's bits are nearly its logarithm.
INLINE FloatVector usual_size(const Blocks values) {
    Vector sum = {0};
    for (int row = 0; row < GUIDE_BLOCK; row++)
        sum += (Vector)(1 + absolute(values[row])) / GUIDE_BLOCK;
    return (FloatVector)sum;
}

INLINE FloatVector rough_log2(FloatVector v) {
    return to_float((Vector)v) * 0x1p-23f - 127;
}

// Within an eighth, which is enough to weigh rows by.
INLINE FloatVector rough_inverse(FloatVector v) {
    return (FloatVector)(0x7F000000 - (Vector)v);
}

// Takes the guides' weighted least-squares share out of `errors`, and adds it to `factors`. Two
// guides are often almost parallel, so the second counts only with what the first does not explain.
INLINE void refine(const Blocks first, const Blocks second, const Blocks trust, Blocks errors,
                   Factors *factors) {
    FloatVector tiny = (FloatVector){0} + 1e-30f, aa = tiny, ab = {0}, ae = {0};
    for (int row = 0; row < GUIDE_BLOCK; row++) {
        FloatVector weighted = trust[row] * first[row];
        aa += weighted * first[row], ab += weighted * second[row], ae += weighted * errors[row];
    }
    FloatVector overlap = ab / aa, a = ae / aa, cc = tiny + 1e-9f * ab * overlap, ce = {0};
    for (int row = 0; row < GUIDE_BLOCK; row++) {
        FloatVector rest = second[row] - overlap * first[row], weighted = trust[row] * rest;
        cc += weighted * rest, ce += weighted * (errors[row] - a * first[row]);
    }
    FloatVector b = ce / cc;
    a -= b * overlap;
    for (int row = 0; row < GUIDE_BLOCK; row++)
        errors[row] -= a * first[row] + b * second[row];
    factors->first += a, factors->second += b;
}

// Reweighted least squares: a float that changes its exponent is an outlier in every column.
static Fit fit_blocks(const Blocks first, const Blocks second, Blocks errors) {
    Blocks trust;
    FloatVector sizes[] = {usual_size(errors), usual_size(first), usual_size(second)};
    FloatVector per_target = 1 / sizes[0], per_first = 1 / sizes[1], per_second = 1 / sizes[2];
    Fit fit = {.target_bits = rough_log2(sizes[0]),
               .guide_bits = rough_log2((FloatVector)maximum((Vector)sizes[1], (Vector)sizes[2]))};
    for (int row = 0; row < GUIDE_BLOCK; row++) {
        FloatVector size = 1 + absolute(errors[row]) * per_target +
                           absolute(first[row]) * per_first + absolute(second[row]) * per_second;
        trust[row] = rough_inverse(size * size * size);
    }
    for (int round = 0;; round++) {
        refine(first, second, trust, errors, &fit.factors);
        FloatVector usual = usual_size(errors);
        fit.error_bits = rough_log2(usual);
        if (round == REWEIGHTINGS)
            return fit;
        for (int row = 0; row < GUIDE_BLOCK; row++)
            trust[row] = rough_inverse(usual * usual + errors[row] * errors[row]);
    }
}

// Weights just precise enough for the error that remains. Returns the bits that they save.
INLINE float choose_weights(const Fit *fit, int lane, Weights *weights) {
    float saved = GUIDE_BLOCK * (fit->target_bits[lane] - fit->error_bits[lane]) - SIDE_BITS;
    if (!(saved > 0))
        return 0;
    int shift = clamp(fit->guide_bits[lane] - fit->error_bits[lane] + 4, 0, MAX_SHIFT);
    float first = fit->factors.first[lane] * (1u << shift);
    float second = fit->factors.second[lane] * (1u << shift);
    if (!(fabsf(first) < MAX_WEIGHT && fabsf(second) < MAX_WEIGHT))
        return 0;
    *weights = (Weights){first + copysignf(0.5f, first), second + copysignf(0.5f, second), shift};
    return saved;
}

INLINE void write_weight(BitWriter *out, int32_t weight) {
    uint32_t folded = zigzag(weight);
    write_bits(out, bit_length(folded), FIELD_BITS);
    write_bits(out, folded, bit_length(folded >> 1));
}

static int32_t read_weight(BitReader *in) {
    int length = read_bits(in, FIELD_BITS);
    return length ? unzigzag(1u << (length - 1) | read_bits(in, length - 1)) : 0;
}

INLINE void subtract_block(Weights weights, const int32_t *first, const int32_t *second, int bits,
                           int32_t *restrict residuals, BitWriter *out) {
    write_bits(out, weights.shift, FIELD_BITS);
    write_weight(out, weights.first);
    write_weight(out, weights.second);
#pragma GCC unroll 1 // Unrolled first, the loop is not vectorised.
    for (int i = 0; i < GUIDE_BLOCK; i++)
        residuals[i] = wrap(residuals[i] - guess(weights, first[i], second[i]), bits);
}

// Returns an estimate of the bits saved. A last, partial block is left alone.
static int64_t subtract_guides(Guides guides, int32_t *residuals, size_t n, BitWriter *out) {
    double total = 0;
    BitWriter side = *out;
    for (size_t at = 0; at + GUIDE_BLOCK <= n;) {
        int count = least((n - at) / GUIDE_BLOCK, WIDTH);
        Blocks first, second, errors;
        load_blocks(guides.first + at, count, first);
        load_blocks(guides.second + at, count, second);
        load_blocks(residuals + at, count, errors);
        Fit fit = fit_blocks(first, second, errors);
        for (int lane = 0; lane < count; lane++, at += GUIDE_BLOCK) {
            Weights weights = {0};
            float saved = choose_weights(&fit, lane, &weights);
            write_bits(&side, saved > 0, 1);
            if (saved > 0)
                subtract_block(weights, guides.first + at, guides.second + at, guides.bits,
                               residuals + at, &side);
            total += saved;
        }
    }
    *out = side;
    return total;
}

static bool add_guides(Guides guides, int32_t *residuals, size_t n, BitReader *in) {
    for (size_t at = 0; at + GUIDE_BLOCK <= n; at += GUIDE_BLOCK) {
        if (!read_bits(in, 1))
            continue;
        Weights weights = {.shift = read_bits(in, FIELD_BITS)};
        weights.first = read_weight(in);
        weights.second = read_weight(in);
        for (size_t i = at; i < at + GUIDE_BLOCK; i++)
            residuals[i] += guess(weights, guides.first[i], guides.second[i]);
    }
    return !in->failed;
}
