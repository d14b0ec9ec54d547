// From the caller's interleaved samples to planes of small values, and back.

#pragma once

#include "vector_rows.h"

// One block from each lane, in time order.
typedef struct {
    _Alignas(64) int32_t lane[LANES][BLOCK];
} Tile;

// Turning the top bit makes an unsigned sample signed, and keeps the order.
INLINE uint32_t sign_flip(const Samples *samples) {
    return (uint32_t)samples->is_unsigned << (8 * samples->sample_bytes - 1);
}

INLINE uint8_t *address_of(const Samples *samples, int time, int channel) {
    return samples->data + ((size_t)time * samples->channels + channel) * samples->sample_bytes;
}

typedef int16_t Unaligned16 __attribute__((aligned(1), may_alias));
typedef int32_t Unaligned32 __attribute__((aligned(1), may_alias));

INLINE void read_strided(const Samples *samples, const uint8_t *restrict in, size_t stride,
                         int count, int32_t *restrict out) {
    uint32_t flip = sign_flip(samples);
    if (samples->sample_bytes == 1)
        FOR_UNROLLED (i, count)
            out[i] = (int8_t)(in[i * stride] ^ flip);
    else if (samples->sample_bytes == 2)
        FOR_UNROLLED (i, count)
            out[i] = (int16_t)(((const Unaligned16 *)in)[i * stride] ^ flip);
    else
        FOR_UNROLLED (i, count)
            out[i] = (int32_t)(((const Unaligned32 *)in)[i * stride] ^ flip);
}

INLINE void write_strided(int sample_bytes, const int32_t *restrict in, int count,
                          uint8_t *restrict out, size_t stride) {
    if (sample_bytes == 1)
        FOR_UNROLLED (i, count)
            out[i * stride] = (uint8_t)in[i];
    else if (sample_bytes == 2)
        FOR_UNROLLED (i, count)
            ((Unaligned16 *)out)[i * stride] = (int16_t)in[i];
    else
        FOR_UNROLLED (i, count)
            ((Unaligned32 *)out)[i * stride] = in[i];
}

// Sixteen short runs from places far apart are more than the processor foresees by itself.
static void prefetch_run(const Samples *samples, int time) {
    if (samples->channels == 1 && time + BLOCK <= samples->length)
        for (int byte = 0; byte < BLOCK * samples->sample_bytes; byte += 64)
            __builtin_prefetch(address_of(samples, time, 0) + byte, 0, 2);
}

// The compiler vectorises these loops when it knows the stride.
static void read_run(const Samples *samples, int channel, int time, int count, int32_t *out) {
    const uint8_t *in = address_of(samples, time, channel);
    prefetch_run(samples, time + BLOCK);
    if (samples->channels == 1)
        read_strided(samples, in, 1, count, out);
    else
        read_strided(samples, in, samples->channels, count, out);
}

static void write_run(const Samples *samples, int channel, int time, int count, const int32_t *in) {
    uint8_t *out = address_of(samples, time, channel);
    prefetch_run(samples, time + BLOCK);
    if (samples->channels == 1)
        write_strided(samples->sample_bytes, in, count, out, 1);
    else
        write_strided(samples->sample_bytes, in, count, out, samples->channels);
}

INLINE int run_length(const Geometry *geometry, int lane, int first_row) {
    return CLAMP(geometry->lane_length.lane[lane] - first_row, 0, BLOCK);
}

static void tile_to_rows(const Tile *tile, Row *block) {
    for (int row = 0; row < BLOCK; row += WIDTH)
        for (int part = 0; part < PARTS; part++)
            transpose((Vector *)&block[row] + part, PARTS,
                      (const Vector *)&tile->lane[part * WIDTH][row], BLOCK / WIDTH);
}

static void rows_to_tile(const Row *block, uint32_t base, uint32_t step, Tile *tile) {
    for (int row = 0; row < BLOCK; row += WIDTH)
        for (int part = 0; part < PARTS; part++) {
            Vector square[WIDTH];
            FOR_UNROLLED (i, WIDTH)
                square[i] = base + step * load(&block[row + i], part);
            transpose((Vector *)&tile->lane[part * WIDTH][row], BLOCK / WIDTH, square, 1);
        }
}

static Extent widen_extent(Extent extent, const Row *rows, int count) {
    Vector lowest = splat(extent.lowest), highest = splat(extent.highest);
    for (int row = 0; row < count; row++)
        FOR_PARTS (part) {
            lowest = minimum(lowest, load(&rows[row], part));
            highest = maximum(highest, load(&rows[row], part));
        }
    for (int element = 0; element < WIDTH; element++) {
        extent.lowest = MIN(extent.lowest, (int32_t)lowest[element]);
        extent.highest = MAX(extent.highest, (int32_t)highest[element]);
    }
    return extent;
}

// Fills a plane with one channel's samples. The first sample pads it, which alters neither the
// extent nor the common step.
static Extent split_lanes(const Samples *samples, int channel, const Geometry *geometry,
                          Row *plane) {
    Tile tile;
    int32_t padding;
    read_run(samples, channel, 0, 1, &padding);
    Extent extent = {padding, padding};
    for (int row = 0; row < geometry->rows; row += BLOCK) {
        for (int lane = 0; lane < LANES; lane++) {
            int count = run_length(geometry, lane, row);
            if (count)
                read_run(samples, channel, lane * geometry->rows + row, count, tile.lane[lane]);
            for (int i = count; i < BLOCK; i++)
                tile.lane[lane][i] = padding;
        }
        tile_to_rows(&tile, &plane[row]);
        extent = widen_extent(extent, &plane[row], BLOCK);
    }
    return extent;
}

static void join_lanes(const Row *block, int first_row, const Geometry *geometry, Grid grid,
                       const Samples *samples, int channel) {
    Tile tile;
    rows_to_tile(block, grid.base + sign_flip(samples), grid.step, &tile);
    for (int lane = 0; lane < LANES; lane++) {
        int count = run_length(geometry, lane, first_row);
        if (count)
            write_run(samples, channel, lane * geometry->rows + first_row, count, tile.lane[lane]);
    }
}

// Division by multiplying with an inverse modulo 2^32 (Granlund and Montgomery). A multiple of
// the divisor gives its quotient; any other number gives more than the largest quotient.
typedef struct {
    uint32_t inverse;
    int twos;
    uint32_t largest_quotient;
} Divisor;

static Divisor make_divisor(uint32_t value) {
    int twos = __builtin_ctz(value);
    uint32_t odd = value >> twos, inverse = odd;
    for (int round = 0; round < 4; round++)
        inverse *= 2 - odd * inverse;
    return (Divisor){inverse, twos, UINT32_MAX / value};
}

INLINE Vector divide_exactly(Vector v, Divisor divisor) {
    Vector product = v * divisor.inverse;
    return product >> divisor.twos | product << (-divisor.twos & 31);
}

INLINE bool divides_row(Divisor divisor, const Row *row, int32_t lowest) {
    const uint32_t sign = 0x80000000;
    bool misfit = false;
    FOR_PARTS (part) {
        Vector quotient = divide_exactly(load(row, part) - (uint32_t)lowest, divisor);
        misfit |= any(greater(quotient ^ sign, splat(divisor.largest_quotient ^ sign)));
    }
    return !misfit;
}

static uint32_t greatest_common_divisor(uint32_t a, uint32_t b) {
    return b ? greatest_common_divisor(b, a % b) : a;
}

// The largest step that divides every difference between samples; zero if there is no difference.
static uint32_t common_step(const Row *plane, const Geometry *geometry, Extent extent) {
    uint32_t step = (uint32_t)extent.highest - extent.lowest;
    for (int row = 0; row < geometry->rows && step > 1;) {
        for (int lane = 0; lane < LANES; lane++)
            step = greatest_common_divisor(step, (uint32_t)plane[row].lane[lane] - extent.lowest);
        Divisor divisor = make_divisor(step);
        while (step > 1 && row < geometry->rows && divides_row(divisor, &plane[row], extent.lowest))
            row++;
    }
    return step;
}

// Turns samples into steps from the centre, and the padding into zeros.
static void to_values(Row *plane, const Geometry *geometry, int32_t lowest, uint32_t step,
                      uint32_t centre) {
    Divisor divisor = make_divisor(MAX(step, 1));
    for (int row = 0, rows = geometry->rows; row < rows; row++)
        FOR_PARTS (part) {
            Vector steps = divide_exactly(load(&plane[row], part) - (uint32_t)lowest, divisor);
            store(&plane[row], part, choose(inside(geometry, row, part), steps - centre, splat(0)));
        }
}
