// Linear prediction of 16-bit floats, without any floating-point arithmetic.
//
// A block's floats become integer levels on the scale of its largest exponent. The levels are
// predicted, and the bits that the smaller floats lose on that scale are written as they are.

#pragma once

#include "sonar.h"
#include "vector.h"

enum { SIGN = 0x8000, MAGNITUDE_BITS = 15 };

// The levels of this block and those just before, as 2 * level + 1: the middle of each step.
typedef struct {
    int16_t levels[WAVE_TAPS + WAVE_BLOCK];
    int scale;
} Window;

// Subnormal floats have the scale of exponent 1.
INLINE int exponent_of(uint16_t value, int fraction_bits) {
    return greatest(1, (value & ~SIGN) >> fraction_bits);
}

INLINE void advance(Window *window, int scale) {
    int up = clamp(window->scale - scale, 0, 15), down = clamp(scale - window->scale, 0, 15);
    for (int i = 0; i < WAVE_TAPS; i++) {
        int32_t level = window->levels[WAVE_BLOCK + i] * (1 << up) >> down;
        window->levels[i] = level < INT16_MIN ? INT16_MIN : level > INT16_MAX ? INT16_MAX : level;
    }
    window->scale = scale;
}

INLINE uint32_t weighted_sum(WaveModel model, const Window *window, int i) {
    const int16_t *weights = model.weights + i % WAVE_PHASES * WAVE_TAPS;
    uint32_t sum = 0;
#pragma GCC unroll 1 // Unrolled first, the loop is no longer seen as a dot product.
    for (int tap = 0; tap < WAVE_TAPS; tap++)
        sum += weights[tap] * window->levels[i + tap];
    return sum;
}

INLINE int32_t expected_level(uint32_t sum) {
    return (int32_t)sum >> (WAVE_WEIGHT_BITS + 1);
}

// How many bits a float with a level of so many steps has lost.
INLINE int lost_bits(uint32_t steps, int scale, int fraction_bits) {
    return least(fraction_bits + 1 - bit_length(steps), scale - 1);
}

INLINE int32_t split_float(uint16_t value, int scale, int fraction_bits, BitWriter *rest) {
    int exponent = exponent_of(value, fraction_bits);
    uint32_t significand = (value & ~SIGN) - ((exponent - 1) << fraction_bits);
    uint32_t steps = significand >> least(scale - exponent, 16);
    if (steps) {
        write_bits(rest, significand, scale - exponent);
    } else {
        write_bits(rest, significand != 0, 1);
        write_bits(rest, value, significand ? MAGNITUDE_BITS : 0);
    }
    return steps ^ -(value >> MAGNITUDE_BITS);
}

INLINE uint16_t join_float(int32_t level, int scale, int fraction_bits, BitReader *rest) {
    uint32_t sign = level >> 31 & SIGN, steps = level ^ level >> 31;
    if (!steps)
        return sign | (read_bits(rest, 1) ? read_bits(rest, MAGNITUDE_BITS) : 0);
    int lost = lost_bits(steps, scale, fraction_bits);
    uint32_t significand = steps << lost | read_bits(rest, lost);
    return sign | (significand + ((scale - lost - 1) << fraction_bits));
}

static void split_wave(WaveModel model, const uint16_t *floats, size_t n, int32_t *scales,
                       int32_t *residuals, BitWriter *out) {
    Window window = {0};
    BitWriter rest = *out;
    for (size_t at = 0; at < n; at += WAVE_BLOCK) {
        int count = least(WAVE_BLOCK, n - at), scale = 1;
        for (int i = 0; i < count; i++)
            scale = greatest(scale, exponent_of(floats[at + i], model.fraction_bits));
        advance(&window, *scales++ = scale);
        for (int i = 0; i < count; i++) {
            residuals[at + i] = split_float(floats[at + i], scale, model.fraction_bits, &rest);
            window.levels[WAVE_TAPS + i] = 2 * residuals[at + i] + 1;
        }
        for (int i = 0; i < count; i++)
            residuals[at + i] =
                wrap(residuals[at + i] - expected_level(weighted_sum(model, &window, i)),
                     model.fraction_bits + 2);
    }
    *out = rest;
}

// A vector load has to wait for the small stores before it. So the sums of one turn of the phases
// start together, from the levels known by then, and the rest is added level by level.
INLINE void restore_levels(WaveModel model, const int32_t *residuals, int count, Window *window) {
    memset(window->levels + WAVE_TAPS, 0, WAVE_BLOCK * sizeof *window->levels);
    for (int i = 0; i < count; i += WAVE_PHASES) {
        uint32_t sums[WAVE_PHASES];
        UNROLLED for (int phase = 0; phase < WAVE_PHASES; phase++) {
            sums[phase] = weighted_sum(model, window, i + phase);
        }
        UNROLLED for (int phase = 0; phase < WAVE_PHASES; phase++) {
            uint32_t residual = i + phase < count ? residuals[i + phase] : 0;
            int32_t level = wrap(residual + expected_level(sums[phase]), model.fraction_bits + 2);
            window->levels[WAVE_TAPS + i + phase] = 2 * level + 1;
            UNROLLED for (int later = phase + 1; later < WAVE_PHASES; later++) {
                sums[later] +=
                    model.weights[(later + 1) * WAVE_TAPS - (later - phase)] * (2 * level + 1);
            }
        }
    }
}

static bool join_wave(WaveModel model, const int32_t *scales, const int32_t *residuals,
                      BitReader *in, size_t n, uint16_t *floats) {
    Window window = {0};
    BitReader rest = *in;
    for (size_t at = 0; at < n; at += WAVE_BLOCK) {
        int count = least(WAVE_BLOCK, n - at), scale = clamp(*scales++, 1, 255);
        advance(&window, scale);
        restore_levels(model, residuals + at, count, &window);
        for (int i = 0; i < count; i++)
            floats[at + i] =
                join_float(window.levels[WAVE_TAPS + i] >> 1, scale, model.fraction_bits, &rest);
    }
    return !rest.failed;
}
