// What a step of the wavefront is expected to hold, and the context in which its errors are coded.
//
// All that a step needs comes from earlier steps, so its lanes are computed side by side, as bytes.

#pragma once

#include "vector_band.h"

// Beams back and samples back. Each is weighted by how it differs from the sample one beam back.
static const int NEIGHBOURS[IMAGE_TAPS][2] = {{0, 1}, {2, 0}, {1, 1}, {0, 2}, {0, 3}, {3, 0}};

// A context is a class of activity, and either the neighbours that lie at the floor or the slopes
// along and across the beam. These are the bounds between the classes.
static const int8_t ACTIVITY_BOUNDS[] = {35, 55, 80, 115};
static const int8_t ALONG_BOUNDS[] = {-7, 3};
static const int8_t ACROSS_BOUNDS[] = {-12, -4, 3, 11};

enum {
    IDLE = 0, // The context of a lane without a sample. Its one symbol costs nothing.
    FLOOR_SHAPES = 3,
    SHAPES = FLOOR_SHAPES + 3 * 5,
    IMAGE_CONTEXTS = 1 + 5 * SHAPES,
    HISTORY = 4,
};

// Ready-made vectors. A compiler would build each constant anew at every step.
typedef struct {
    Bytes bounds[4], step;
} Scale;

typedef struct {
    Row recent[HISTORY][1 + HALO]; // By step modulo HISTORY, then by beams back.
    Row errors;                    // The size of recent ones, spreading from lane to lane.
    BytePairs weights[IMAGE_TAPS], rounding;
    Scale activity, along, across;
    ByteMask has_floor;
} Past;

typedef struct {
    Row expected, contexts, activity;
    ByteMask active[PARTS];
} Forecast;

// `offset` brings the bounds of unsigned values into the range of signed bytes.
INLINE Scale scale_of(const int8_t *bounds, int count, int offset, int step) {
    Scale scale = {.step = splat_byte(step)};
    for (int bound = 0; bound < count; bound++)
        scale.bounds[bound] = splat_byte(bounds[bound] + offset);
    return scale;
}

static void start_past(const ImageModel *model, Past *past) {
    memset(past->recent, FLOOR, sizeof past->recent);
    past->errors = (Row){0};
    past->rounding = (BytePairs){0} + (1 << (IMAGE_WEIGHT_BITS - 1));
    for (int tap = 0; tap < IMAGE_TAPS; tap++) {
        past->weights[tap] = (BytePairs){0} + (uint16_t)model->weights[tap];
        past->rounding -= past->weights[tap] << 7; // Differences come with 128 added.
    }
    past->activity = scale_of(ACTIVITY_BOUNDS, sizeof ACTIVITY_BOUNDS, -128, SHAPES);
    past->along = scale_of(ALONG_BOUNDS, sizeof ALONG_BOUNDS, 0, 1);
    past->across = scale_of(ACROSS_BOUNDS, sizeof ACROSS_BOUNDS, 0, 3);
    past->has_floor = equal(splat_byte(model->circular), splat_byte(false));
}

INLINE Bytes neighbour(const Past *past, int step, int part, int beams_back, int samples_back) {
    return past->recent[(step - samples_back) & (HISTORY - 1)][beams_back].parts[part];
}

// Bytes cannot be multiplied, but pairs can: the low bytes' sum is that of the pairs less that of
// the high bytes.
INLINE Bytes weighted_change(const Past *past, const Bytes *differences) {
    BytePairs pairs = past->rounding, high = {0};
    UPWARDS(tap, IMAGE_TAPS) {
        pairs += past->weights[tap] * (BytePairs)differences[tap];
        high += past->weights[tap] * ((BytePairs)differences[tap] >> 8);
    }
    BytePairs low = pairs - (high << 8);
    return (Bytes)((low >> IMAGE_WEIGHT_BITS & 0xFF) |
                   ((high + past->rounding) << (8 - IMAGE_WEIGHT_BITS) & 0xFF00));
}

// Adds the scale's step for each of its bounds that `value` is above.
INLINE Bytes grade(Bytes sum, Bytes value, const Scale *scale, int count) {
    UPWARDS(bound, count) {
        sum = add_where(above(value, scale->bounds[bound]), sum, scale->step);
    }
    return sum;
}

INLINE Bytes context_at(const Past *past, int step, int part, Bytes activity) {
    Bytes beside = neighbour(past, step, part, 1, 0), before = neighbour(past, step, part, 0, 1);
    Bytes shape = splat_byte(1 + FLOOR_SHAPES), zero = {0};
    shape = grade(shape, neighbour(past, step, part, 2, 0) - beside, &past->across,
                  sizeof ACROSS_BOUNDS);
    shape = grade(shape, before - beside, &past->along, sizeof ALONG_BOUNDS);

    ByteMask floor_beside = equal(beside, splat_byte(FLOOR));
    ByteMask floor_before = equal(before, splat_byte(FLOOR));
    Bytes floors =
        add_where(floor_before, choose_bytes(floor_beside, splat_byte(1), zero), splat_byte(2));
    shape = choose_bytes((floor_beside | floor_before) & past->has_floor, floors, shape);
    return shape + grade(zero, activity ^ 128, &past->activity, sizeof ACTIVITY_BOUNDS);
}

INLINE void forecast_step(const Band *band, int step, Past *past, Forecast *forecast) {
    Row *now = past->recent[step & (HISTORY - 1)], *last = past->recent[(step - 1) & (HISTORY - 1)];
    UNROLLED for (int back = 1; back <= HALO; back++) {
        move_up(now + back, last + back - 1, band->halo[back - 1][step]);
    }
    move_up(&forecast->activity, &past->errors, past->errors.parts[0][0]);

    UPWARDS(part, PARTS) {
        Bytes activity = average(forecast->activity.parts[part], past->errors.parts[part]);
        forecast->activity.parts[part] = activity;
        forecast->active[part] = has_sample(band, step, part);
        forecast->contexts.parts[part] = choose_bytes(
            forecast->active[part], context_at(past, step, part, activity), splat_byte(IDLE));

        Bytes beside = neighbour(past, step, part, 1, 0), differences[IMAGE_TAPS];
        UPWARDS(tap, IMAGE_TAPS) {
            Bytes other = neighbour(past, step, part, NEIGHBOURS[tap][0], NEIGHBOURS[tap][1]);
            differences[tap] = other - (beside ^ 128);
        }
        Bytes change = weighted_change(past, differences);
        forecast->expected.parts[part] =
            choose_bytes(past->has_floor, add_clamped(beside, change), beside + change);
    }
}

// Takes in a step's samples, and returns them. A lane without one repeats what it had.
INLINE Bytes learn(Past *past, const Forecast *forecast, int step, int part, Bytes samples) {
    samples = choose_bytes(forecast->active[part], samples, neighbour(past, step, part, 0, 1));
    past->recent[step & (HISTORY - 1)][0].parts[part] = samples;
    Bytes expected = forecast->expected.parts[part], activity = forecast->activity.parts[part];
    Bytes size = lesser(samples - expected, expected - samples);
    size = add_capped(size, size);
    Bytes kept = average(activity, average(activity, (Bytes){0}));
    past->errors.parts[part] = add_capped(add_capped(size, size), kept);
    return samples;
}

// Symbol 0 stands for the floor, wherever that lies: it trades places with the rarest residual.
// The same trade undoes itself.
INLINE Bytes trade_floor(const Past *past, Bytes expected, Bytes symbols) {
    Bytes zero = {0}, floor = choose_bytes(past->has_floor, -expected, zero);
    return choose_bytes(equal(symbols, floor), zero,
                        choose_bytes(equal(symbols, zero), floor, symbols));
}
