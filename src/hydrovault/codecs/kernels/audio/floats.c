#include "floats.h"

#include <math.h>

#define INLINE static inline __attribute__((always_inline))

typedef struct {
    int bytes;
    int precision; // with the hidden bit
    int bias;
} FloatType;

static const FloatType FLOAT32 = {4, 24, 127}, FLOAT64 = {8, 53, 1023};

bool float_model_is_valid(FloatModel model, int float_bytes) {
    if (model.mantissa)
        return model.mantissa >> 63 && model.bits >= 0 && model.bits <= 8;
    return model.bits >= 1 && model.bits <= (float_bytes == 4 ? FLOAT32 : FLOAT64).precision;
}

INLINE uint64_t load_float(const uint8_t *floats, size_t index, FloatType type) {
    uint64_t pattern = 0;
    memcpy(&pattern, floats + index * type.bytes, type.bytes);
    return pattern;
}

INLINE uint64_t wrap(uint64_t pattern, FloatType type) {
    return type.bytes == 4 ? (uint32_t)pattern : pattern;
}

INLINE uint64_t magnitude_of(int32_t integer) {
    return integer < 0 ? -(int64_t)integer : integer;
}

// The significand includes the hidden bit, which carries into the exponent field.
INLINE uint64_t assemble(bool negative, int exponent, uint64_t significand, FloatType type) {
    uint64_t field = (uint64_t)(exponent + type.bias - 1) << (type.precision - 1);
    return wrap(((uint64_t)negative << (8 * type.bytes - 1)) + field + significand, type);
}

INLINE FloatModel power_of_two(int exponent) {
    return (FloatModel){(uint64_t)1 << 63, exponent, 0};
}

INLINE bool is_power_of_two(FloatModel model) {
    return model.mantissa == (uint64_t)1 << 63 && model.bits == 0;
}

INLINE bool is_small(int32_t integer) {
    return (uint32_t)integer + (1 << 24) <= 1 << 25;
}

// The usual case: a small integer times a power of two, which needs no rounding.
INLINE uint32_t shifted_float32(int32_t integer, int exponent) {
    float value = (float)integer;
    uint32_t pattern;
    memcpy(&pattern, &value, sizeof pattern);
    return pattern + ((uint32_t)exponent << (FLOAT32.precision - 1));
}

INLINE uint64_t shifted_float64(int32_t integer, int exponent) {
    double value = integer;
    return load_float((uint8_t *)&value, 0, FLOAT64) +
           ((uint64_t)exponent << (FLOAT64.precision - 1));
}

// The float nearest to the integer times the step, ties to even, less the middle of the correction.
INLINE uint64_t scaled_float(int32_t integer, FloatModel model, FloatType type) {
    if (is_power_of_two(model) && is_small(integer))
        return type.bytes == 4 ? shifted_float32(integer, model.exponent)
                               : shifted_float64(integer, model.exponent);
    int zeros = __builtin_clzll(magnitude_of(integer));
    unsigned __int128 product =
        (unsigned __int128)(magnitude_of(integer) << zeros) * model.mantissa;
    uint64_t top = (uint64_t)(product >> 64) | ((uint64_t)product != 0);
    int carry = top >> 63, dropped = 63 + carry - type.precision;
    uint64_t kept = top >> dropped;
    kept += ((top & low_mask(dropped)) + low_mask(dropped - 1) + (kept & 1)) >> dropped;
    int exponent = model.exponent + 63 - zeros + carry;
    return assemble(integer < 0, exponent, kept - (1 << model.bits >> 1), type);
}

// A float's pattern is `base` plus `width` plain bits at `place`.
typedef struct {
    uint64_t base;
    int width;
    int place;
} Estimate;

// The integer must not be zero.
INLINE Estimate estimate(int32_t integer, FloatModel model, FloatType type) {
    if (model.mantissa)
        return (Estimate){scaled_float(integer, model, type), model.bits, 0};
    int zeros = __builtin_clzll(magnitude_of(integer)), length = 64 - zeros;
    uint64_t significand = magnitude_of(integer) << zeros >> (64 - type.precision);
    return (Estimate){assemble(integer < 0, model.exponent + length - 1, significand, type),
                      model.bits > length ? model.bits - length : 0, type.precision - model.bits};
}

// Only a guess, which the caller checks, so it may use floating point.
INLINE int32_t guess_integer(uint64_t pattern, double per_step, FloatModel model, FloatType type) {
    float narrow;
    double value;
    memcpy(&narrow, &pattern, sizeof narrow);
    memcpy(&value, &pattern, sizeof value);
    double steps = (type.bytes == 4 ? narrow : value) * per_step;
    steps += model.mantissa ? copysign(0.5, steps) : 0;
    return fabs(steps + 0.5) < 0x1p31 + 0.5 ? (int32_t)steps : 0;
}

// Most float32 recordings are small integers times a power of two. Runs of those are converted
// without a branch, so that the compiler can vectorise them.
enum { RUN = 32 };

INLINE bool has_plain_runs(FloatModel model, FloatType type) {
    return type.bytes == 4 && is_power_of_two(model);
}

// Returns false, with nothing of use written, if any float in the run needs more care.
INLINE bool split_run(const uint8_t *restrict floats, int exponent, int32_t *restrict integers) {
    uint32_t misses = 0;
    for (int index = 0; index < RUN; index++) {
        uint32_t pattern;
        memcpy(&pattern, floats + index * sizeof pattern, sizeof pattern);
        uint32_t scaled = pattern - ((uint32_t)exponent << 23);
        // Converting a float beyond the range of integers is undefined, so such a one becomes 0.
        scaled &= -(uint32_t)((int32_t)(scaled & INT32_MAX) < (127 + 24) << 23);
        float steps;
        memcpy(&steps, &scaled, sizeof steps);
        int32_t integer = integers[index] = (int32_t)steps;
        misses |= (integer == 0) | (shifted_float32(integer, exponent) ^ pattern);
    }
    return misses == 0;
}

INLINE bool join_run(const int32_t *restrict integers, int exponent, uint8_t *restrict floats) {
    uint32_t misses = 0;
    for (int index = 0; index < RUN; index++) {
        uint32_t pattern = shifted_float32(integers[index], exponent);
        memcpy(floats + index * sizeof pattern, &pattern, sizeof pattern);
        misses |= (integers[index] == 0) | !is_small(integers[index]);
    }
    return misses == 0;
}

// Returns 0 for a float that must travel whole.
INLINE int32_t split_one(uint64_t pattern, double per_step, FloatModel model, BitWriter *plain,
                         FloatType type) {
    int32_t integer = guess_integer(pattern, per_step, model, type);
    Estimate guess = estimate(integer ? integer : 1, model, type);
    uint64_t rest = wrap(pattern - guess.base, type);
    if (!integer || rest & ~(low_mask(guess.width) << guess.place))
        return 0;
    if (model.bits)
        write_bits(plain, rest >> guess.place, guess.width);
    return integer;
}

INLINE size_t split_typed(FloatChannel channel, FloatModel model, BitWriter *plain, uint8_t *whole,
                          FloatType type) {
    double per_step = ldexp(model.mantissa ? 0x1p63 / (double)model.mantissa : 1, -model.exponent);
    size_t whole_count = 0;
    BitWriter writer = *plain;
    for (size_t start = 0; start < channel.count; start += RUN) {
        if (has_plain_runs(model, type) && start + RUN <= channel.count &&
            split_run(channel.floats + start * type.bytes, model.exponent,
                      &channel.integers[start]))
            continue;
        for (size_t index = start; index < start + RUN && index < channel.count; index++) {
            uint64_t pattern = load_float(channel.floats, index, type);
            if (!(channel.integers[index] = split_one(pattern, per_step, model, &writer, type)))
                memcpy(whole + type.bytes * whole_count++, &pattern, type.bytes);
        }
    }
    *plain = writer;
    return whole_count;
}

size_t split_floats(const FloatChannel *channel, FloatModel model, BitWriter *plain,
                    uint8_t *whole) {
    if (channel->float_bytes == 4 && is_power_of_two(model)) // compiled apart, for speed
        return split_typed(*channel, power_of_two(model.exponent), plain, whole, FLOAT32);
    if (channel->float_bytes == 4)
        return split_typed(*channel, model, plain, whole, FLOAT32);
    return split_typed(*channel, model, plain, whole, FLOAT64);
}

INLINE uint64_t join_one(int32_t integer, FloatModel model, BitReader *plain, FloatType type) {
    Estimate guess = estimate(integer, model, type);
    return guess.base + (model.bits ? read_bits(plain, guess.width) << guess.place : 0);
}

INLINE bool join_typed(FloatChannel channel, FloatModel model, BitReader plain,
                       const uint8_t *whole, size_t whole_count, FloatType type) {
    size_t used = 0;
    for (size_t start = 0; start < channel.count; start += RUN) {
        if (has_plain_runs(model, type) && start + RUN <= channel.count &&
            join_run(&channel.integers[start], model.exponent, channel.floats + start * type.bytes))
            continue;
        for (size_t index = start; index < start + RUN && index < channel.count; index++) {
            int32_t integer = channel.integers[index];
            if (!integer && used == whole_count)
                return false;
            uint64_t pattern =
                integer ? join_one(integer, model, &plain, type) : load_float(whole, used++, type);
            memcpy(channel.floats + index * type.bytes, &pattern, type.bytes);
        }
    }
    return used == whole_count && bytes_read(&plain) == plain.size;
}

bool join_floats(const FloatChannel *channel, FloatModel model, BitReader *plain,
                 const uint8_t *whole, size_t whole_count) {
    if (channel->float_bytes == 4 && is_power_of_two(model)) // compiled apart, for speed
        return join_typed(*channel, power_of_two(model.exponent), *plain, whole, whole_count,
                          FLOAT32);
    if (channel->float_bytes == 4)
        return join_typed(*channel, model, *plain, whole, whole_count, FLOAT32);
    return join_typed(*channel, model, *plain, whole, whole_count, FLOAT64);
}
