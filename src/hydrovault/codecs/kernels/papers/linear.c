// The loops of linear prediction, for one channel or a group: Burstein and Henkel, equation 7.
//
// Samples pass through small tiles that stay in the cache. Sums wrap, so that no coefficient is
// invalid. Where shift + sample_bits <= 32, the low 32 bits of a sum hold all that is used of it,
// and twice as many fit in a vector.

#include "papers.h"

enum { TILE = 256, SPAN = MAX_ORDER + TILE };

typedef struct {
    int first;
    int count; // fewer than predictor->group only in the last group
} Group;

static Group group_at(const Predictor *predictor, int first) {
    return (Group){first, smaller(predictor->group, predictor->channels - first)};
}

static double dot_tile(const double *one, const double *other) {
    typedef double Quad __attribute__((vector_size(32), aligned(8)));
    const Quad *left = (const Quad *)one, *right = (const Quad *)other;
    Quad sums[4] = {0};
    for (int at = 0; at < TILE / 4; at += 4)
        for (int part = 0; part < 4; part++)
            sums[part] += left[at + part] * right[at + part];
    Quad sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

// Fades the outer eighths of a block. Abrupt ends would hide the quiet parts of its spectrum.
static void taper(double *tile, int start, int count, int length) {
    int ramp = length / 8;
    if (start >= ramp && start + count <= length - ramp)
        return;
    double slope = 1.0 / (ramp + 1);
    for (int at = 0; at < count; at++) {
        int before = start + at + 1, after = length - start - at;
        int inside = before < after ? before : after;
        double rise = (inside <= ramp ? inside : ramp + 1) * slope;
        tile[at] *= rise * rise * (3 - 2 * rise);
    }
}

static void correlate_block(const Predictor *shape, Group group, const int32_t *rows, size_t length,
                            double *sums) {
    double tiles[MAX_CHANNELS][SPAN];
    for (int i = 0; i < group.count; i++)
        memset(tiles[i] + TILE, 0, sizeof(double) * MAX_ORDER);
    for (size_t start = 0; start < length; start += TILE) {
        size_t count = smaller(TILE, length - start);
        for (int i = 0; i < group.count; i++) {
            const int32_t *column = rows + start * shape->channels + group.first + i;
            double *now = tiles[i] + MAX_ORDER, mean = shape->means[group.first + i];
            memcpy(tiles[i], tiles[i] + TILE, sizeof(double) * MAX_ORDER);
            for (size_t at = 0; at < count; at++)
                now[at] = column[at * shape->channels] - mean;
            memset(now + count, 0, sizeof(double) * (TILE - count));
            taper(now, start, count, length);
        }
        for (int i = 0; i < group.count; i++)
            for (int j = 0; j < group.count; j++)
                for (int lag = 0; lag <= shape->order; lag++)
                    sums[(lag * shape->group + i) * shape->group + j] +=
                        dot_tile(tiles[i] + MAX_ORDER, tiles[j] + MAX_ORDER - lag);
    }
}

WITH_AVX2 void correlate(const Predictor *shape, size_t training, const int32_t *samples,
                         double *sums) {
    for (size_t start = 0; start < shape->length; start += shape->block)
        for (int first = 0; first < shape->channels; first += shape->group) {
            size_t length = smaller(smaller(training, shape->block), shape->length - start);
            correlate_block(shape, group_at(shape, first), samples + start * shape->channels,
                            length, sums);
            sums += (shape->order + 1) * shape->group * shape->group;
        }
}

// One channel's filter for one block.
typedef struct {
    const int32_t *taps;
    uint64_t bias; // the means' share of the sum, and half a step for rounding
    int shift;
    bool is_narrow;
} Filter;

static Filter filter_of(const Predictor *predictor, Group group, size_t start, int member) {
    size_t index = start / predictor->block * predictor->channels + group.first + member;
    const int32_t *taps = predictor->coefficients + index * predictor->order * predictor->group;
    const int32_t *means = predictor->means + group.first;
    int shift = predictor->shifts[index];
    uint64_t bias = ((uint64_t)means[member] << shift) + ((1u << shift) >> 1);
    for (int lag = 0; lag < predictor->order; lag++)
        for (int source = 0; source < group.count; source++)
            bias -= (int64_t)taps[lag * predictor->group + source] * means[source];
    return (Filter){taps, bias, shift, shift + predictor->sample_bits <= 32};
}

// Tiles end where blocks do, so that one filter serves a tile.
static size_t tile_length(const Predictor *predictor, size_t start) {
    size_t left = smaller(predictor->block - start % predictor->block, predictor->length - start);
    return smaller(TILE, left);
}

static void predict_tile(const Predictor *predictor, Group group, Filter filter,
                         int32_t tiles[][SPAN], uint32_t *restrict narrow) {
    uint64_t wide[TILE];
    for (int at = 0; at < TILE; at++)
        narrow[at] = wide[at] = filter.bias;
    for (int source = 0; source < group.count; source++)
        for (int lag = 0; lag < predictor->order; lag++) {
            int32_t tap = filter.taps[lag * predictor->group + source];
            const int32_t *past = tiles[source] + MAX_ORDER - predictor->order + lag;
            if (filter.is_narrow)
                for (int at = 0; at < TILE; at++)
                    narrow[at] += (uint32_t)tap * past[at];
            else
                for (int at = 0; at < TILE; at++)
                    wide[at] += (int64_t)tap * past[at];
        }
    for (int at = 0; at < TILE; at++)
        narrow[at] = filter.is_narrow ? narrow[at] >> filter.shift : wide[at] >> filter.shift;
}

static void subtract_group(const Predictor *predictor, Group group, const int32_t *samples,
                           int32_t *residuals) {
    int32_t tiles[MAX_CHANNELS][SPAN];
    for (int member = 0; member < group.count; member++)
        for (int at = 0; at < SPAN; at++)
            tiles[member][at] = predictor->means[group.first + member];
    int channels = predictor->channels, sample_bits = predictor->sample_bits;
    for (size_t start = 0, count; start < predictor->length; start += count) {
        count = tile_length(predictor, start);
        for (int member = 0; member < group.count; member++)
            for (size_t at = 0; at < count; at++)
                tiles[member][MAX_ORDER + at] =
                    samples[(start + at) * channels + group.first + member];
        for (int member = 0; member < group.count; member++) {
            uint32_t predictions[TILE];
            predict_tile(predictor, group, filter_of(predictor, group, start, member), tiles,
                         predictions);
            int32_t *out = residuals + (group.first + member) * predictor->length + start;
            for (size_t at = 0; at < count; at++)
                out[at] = sign_extend(tiles[member][MAX_ORDER + at] - predictions[at], sample_bits);
        }
        for (int member = 0; member < group.count; member++)
            memmove(tiles[member], tiles[member] + count, sizeof(int32_t) * MAX_ORDER);
    }
}

WITH_AVX2 void subtract_predictions(const Predictor *predictor, const int32_t *samples,
                                    int32_t *residuals) {
    for (int first = 0; first < predictor->channels; first += predictor->group)
        subtract_group(predictor, group_at(predictor, first), samples, residuals);
}

static uint32_t predict_one(const Filter *filter, const int32_t *past, int taps) {
    uint32_t narrow = filter->bias;
    uint64_t wide = filter->bias;
    if (filter->is_narrow) {
        for (int tap = 0; tap < taps; tap++)
            narrow += (uint32_t)filter->taps[tap] * past[tap];
        return narrow >> filter->shift;
    }
    for (int tap = 0; tap < taps; tap++)
        wide += (int64_t)filter->taps[tap] * past[tap];
    return wide >> filter->shift;
}

// Here the tile is interleaved, so that a prediction is one dot product with the rows before it.
static void add_group(const Predictor *predictor, Group group, const int32_t *residuals,
                      int32_t *samples) {
    int width = predictor->group, taps = predictor->order * width;
    int channels = predictor->channels, sample_bits = predictor->sample_bits;
    int32_t rows[SPAN * MAX_CHANNELS] = {0};
    for (int lag = 0; lag < predictor->order; lag++)
        memcpy(rows + lag * width, predictor->means + group.first, sizeof(int32_t) * group.count);
    for (size_t start = 0, count; start < predictor->length; start += count) {
        count = tile_length(predictor, start);
        Filter filters[MAX_CHANNELS];
        for (int member = 0; member < group.count; member++)
            filters[member] = filter_of(predictor, group, start, member);
        for (size_t at = 0; at < count; at++)
            for (int member = 0; member < group.count; member++) {
                int32_t *past = rows + at * width;
                size_t channel = group.first + member, time = start + at;
                uint32_t sum = predict_one(&filters[member], past, taps) +
                               residuals[channel * predictor->length + time];
                past[taps + member] = samples[time * channels + channel] =
                    sign_extend(sum, sample_bits);
            }
        memmove(rows, rows + count * width, sizeof(int32_t) * taps);
    }
}

// A lone channel needs each sample at once for the next, and a vector load stalls on a value that
// was only just stored. Scalar code with a constant number of taps is faster.
INLINE void add_tile(const Filter *filter, const int64_t *taps, int tap_count, int sample_bits,
                     int64_t *tile, size_t count) {
    int64_t latest = tile[-1];
    for (size_t at = 0; at < count; at++) {
        uint64_t sum = filter->bias + ((uint64_t)tile[at] << filter->shift);
#pragma GCC unroll 32
        for (int lag = tap_count; lag > 1; lag--)
            sum += taps[MAX_ORDER - lag] * (tile + at)[-lag];
        __asm__("" : "+r"(sum)); // Keeps the newest product last in the chain of additions.
        sum += taps[MAX_ORDER - 1] * latest;
        tile[at] = latest = sign_extend(sum >> filter->shift, sample_bits);
    }
}

static void add_channel(const Predictor *predictor, Group alone, const int32_t *residuals,
                        int32_t *samples) {
    int order = predictor->order, channels = predictor->channels, bits = predictor->sample_bits;
    int64_t history[SPAN], *tile = history + MAX_ORDER, taps[MAX_ORDER] = {0};
    for (int at = 0; at < MAX_ORDER; at++)
        history[at] = predictor->means[alone.first];
    for (size_t start = 0, count; start < predictor->length; start += count) {
        count = tile_length(predictor, start);
        Filter filter = filter_of(predictor, alone, start, 0);
        for (int tap = 0; tap < order; tap++)
            taps[MAX_ORDER - order + tap] = filter.taps[tap];
        for (size_t at = 0; at < count; at++)
            tile[at] = residuals[alone.first * predictor->length + start + at];
        if (order <= 4)
            add_tile(&filter, taps, 4, bits, tile, count);
        else if (order <= 10)
            add_tile(&filter, taps, 10, bits, tile, count);
        else if (order <= 16)
            add_tile(&filter, taps, 16, bits, tile, count);
        else
            add_tile(&filter, taps, MAX_ORDER, bits, tile, count);
        for (size_t at = 0; at < count; at++)
            samples[(start + at) * channels + alone.first] = tile[at];
        memmove(history, history + count, sizeof(int64_t) * MAX_ORDER);
    }
}

WITH_AVX2 void add_predictions(const Predictor *predictor, const int32_t *residuals,
                               int32_t *samples) {
    for (int first = 0; first < predictor->channels; first += predictor->group)
        if (predictor->group == 1)
            add_channel(predictor, group_at(predictor, first), residuals, samples);
        else
            add_group(predictor, group_at(predictor, first), residuals, samples);
}
