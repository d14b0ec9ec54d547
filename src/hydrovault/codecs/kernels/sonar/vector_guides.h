// A sounding's depth, position and travel time are computed from the same echo, so their residuals
// are nearly proportional. The factors drift with the beam's angle: each block has its own.

#pragma once

#include "sonar.h"
#include "vector_fit.h"

enum { SIDE_BITS = 32, FIELD_BITS = 5, MAX_SHIFT = 31, MAX_WEIGHT = 1 << 29 };

typedef struct {
    int32_t first, second;
    int shift;
} Weights;

typedef struct {
    double first, second;
} Factors;

// One block as floats, with how much each residual counts in the fit.
typedef struct {
    float target[GUIDE_BLOCK], first[GUIDE_BLOCK], second[GUIDE_BLOCK], trust[GUIDE_BLOCK];
} Block;

INLINE uint32_t guess(Weights weights, int32_t first, int32_t second) {
    int64_t sum = (int64_t)weights.first * first + (int64_t)weights.second * second;
    return (uint32_t)((sum + (1ll << weights.shift >> 1)) >> weights.shift);
}

// Doubles, because two guides are often almost parallel. Four sums, so that the loop vectorises.
INLINE double weighted_dot(const Block *block, const float *a, const float *b) {
    double sums[4] = {0};
    for (int i = 0; i < GUIDE_BLOCK; i += 4)
        for (int k = 0; k < 4; k++)
            sums[k] += (double)block->trust[i + k] * a[i + k] * b[i + k];
    return sums[0] + sums[1] + sums[2] + sums[3];
}

INLINE Factors solve_block(const Block *block) {
    double aa = weighted_dot(block, block->first, block->first) * (1 + 1e-9) + 1e-20;
    double bb = weighted_dot(block, block->second, block->second) * (1 + 1e-9) + 1e-20;
    double ab = weighted_dot(block, block->first, block->second);
    double at = weighted_dot(block, block->first, block->target);
    double bt = weighted_dot(block, block->second, block->target);
    double determinant = aa * bb - ab * ab;
    return (Factors){(at * bb - bt * ab) / determinant, (bt * aa - at * ab) / determinant};
}

// Reweighted least squares: a float that changes its exponent is an outlier in every column.
INLINE Factors fit_block(Block *block, float *error_bits, float *guide_bits) {
    float first_bits = mean_bits(block->first, GUIDE_BLOCK),
          second_bits = mean_bits(block->second, GUIDE_BLOCK);
    float per_target = exp2f(-mean_bits(block->target, GUIDE_BLOCK));
    float per_first = exp2f(-first_bits), per_second = exp2f(-second_bits), errors[GUIDE_BLOCK];
    for (int i = 0; i < GUIDE_BLOCK; i++) {
        float size = 1 + fabsf(block->target[i]) * per_target + fabsf(block->first[i]) * per_first +
                     fabsf(block->second[i]) * per_second;
        block->trust[i] = 1 / (size * size * size);
    }
    for (int round = 0;; round++) {
        Factors factors = solve_block(block);
        float a = factors.first, b = factors.second;
        for (int i = 0; i < GUIDE_BLOCK; i++)
            errors[i] = block->target[i] - a * block->first[i] - b * block->second[i];
        *error_bits = mean_bits(errors, GUIDE_BLOCK);
        *guide_bits = first_bits > second_bits ? first_bits : second_bits;
        if (round == 1)
            return factors;
        float usual = exp2f(2 * *error_bits);
        for (int i = 0; i < GUIDE_BLOCK; i++)
            block->trust[i] = 1 / (usual + errors[i] * errors[i]);
    }
}

// Weights just precise enough for the error that remains. Returns the bits that they save.
INLINE float choose_weights(Block *block, Weights *weights) {
    float error_bits, guide_bits;
    Factors factors = fit_block(block, &error_bits, &guide_bits);
    float saved = GUIDE_BLOCK * (mean_bits(block->target, GUIDE_BLOCK) - error_bits) - SIDE_BITS;
    if (!(saved > 0))
        return 0;
    int shift = clamp(guide_bits - error_bits + 4, 0, MAX_SHIFT);
    double first = factors.first * (1u << shift), second = factors.second * (1u << shift);
    if (!(fabs(first) < MAX_WEIGHT && fabs(second) < MAX_WEIGHT))
        return 0;
    *weights = (Weights){lrint(first), lrint(second), shift};
    return saved;
}

static void write_weight(BitWriter *out, int32_t weight) {
    uint32_t folded = zigzag(weight);
    write_bits(out, bit_length(folded), FIELD_BITS);
    write_bits(out, folded, bit_length(folded >> 1));
}

static int32_t read_weight(BitReader *in) {
    int length = read_bits(in, FIELD_BITS);
    return length ? unzigzag(1u << (length - 1) | read_bits(in, length - 1)) : 0;
}

// Returns an estimate of the bits saved. A last, partial block is left alone.
static int64_t subtract_guides(Guides guides, int32_t *residuals, size_t n, BitWriter *out) {
    double total = 0;
    for (size_t at = 0; at + GUIDE_BLOCK <= n; at += GUIDE_BLOCK) {
        const int32_t *first = guides.first + at, *second = guides.second + at;
        int32_t *target = residuals + at;
        Block block;
        for (int i = 0; i < GUIDE_BLOCK; i++)
            block.target[i] = target[i], block.first[i] = first[i], block.second[i] = second[i];
        Weights weights = {0};
        float saved = choose_weights(&block, &weights);
        write_bits(out, saved > 0, 1);
        if (saved > 0) {
            write_bits(out, weights.shift, FIELD_BITS);
            write_weight(out, weights.first);
            write_weight(out, weights.second);
            for (int i = 0; i < GUIDE_BLOCK; i++)
                target[i] = wrap(target[i] - guess(weights, first[i], second[i]), guides.bits);
            total += saved;
        }
    }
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
