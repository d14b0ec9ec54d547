// From the caller's interleaved samples to planes, and back.
//
// Each lane's bytes are transposed as 32-bit words, whatever the samples' type and the number of
// channels. Samples are cut from the words, or packed into them, in all lanes at once.

#pragma once

#include "vector_rows.h"

enum { TILE_WORDS = 128, CACHE_LINE_WORDS = 16 };

// A run of bytes from each lane, and the same transposed.
typedef struct {
    _Alignas(64) uint32_t runs[LANES][TILE_WORDS];
    Row words[TILE_WORDS];
} Tile;

INLINE int row_bytes(const Samples *samples) {
    return samples->channels * samples->sample_bytes;
}

// A power of two, so that tiles fill a block.
INLINE int tile_rows(const Samples *samples) {
    return MIN(1 << (bit_length(4 * TILE_WORDS / row_bytes(samples)) - 1), BLOCK);
}

INLINE int tile_words(const Samples *samples) {
    return tile_rows(samples) * row_bytes(samples) / 4;
}

// Turning the top bit makes an unsigned sample signed, and keeps the order.
INLINE uint32_t sign_flip(const Samples *samples) {
    return (uint32_t)samples->is_unsigned << (8 * samples->sample_bytes - 1);
}

// A lane's share of a tile, in the caller's array.
typedef struct {
    uint8_t *data;
    int bytes;
} Run;

INLINE Run run_of(const Samples *samples, const Geometry *geometry, int lane, int row) {
    int time = MIN(lane * geometry->rows + row, samples->length);
    return (Run){samples->data + (size_t)time * row_bytes(samples),
                 MIN(tile_rows(samples), samples->length - time) * row_bytes(samples)};
}

// Sixteen short runs from places far apart are more than the processor foresees by itself. Asking
// for the next tile's a line at a time lets the transposing go on meanwhile.
INLINE void prefetch_next_tile(const Samples *samples, const Geometry *geometry, int row,
                               int word) {
    int rows = tile_rows(samples);
    if (word % CACHE_LINE_WORDS || row + 2 * rows > geometry->lane_length.lane[LANES - 1])
        return;
    const uint8_t *line = samples->data + (size_t)(row + rows) * row_bytes(samples) + 4 * word;
    FOR_UNROLLED (lane, LANES)
        __builtin_prefetch(line + (size_t)lane * geometry->rows * row_bytes(samples), 0, 2);
}

static void read_tile(const Samples *samples, const Geometry *geometry, int row, Tile *tile) {
    for (int lane = 0; lane < LANES; lane++) {
        Run run = run_of(samples, geometry, lane, row);
        memcpy(tile->runs[lane], run.data, run.bytes);
    }
    for (int word = 0, count = tile_words(samples); word < count; word += WIDTH) {
        for (int part = 0; part < PARTS; part++)
            transpose(part_of(&tile->words[word], part), PARTS,
                      (const Vector *)&tile->runs[part * WIDTH][word], TILE_WORDS / WIDTH);
        prefetch_next_tile(samples, geometry, row, word);
    }
}

static void write_tile(const Samples *samples, const Geometry *geometry, int row, Tile *tile) {
    for (int word = 0, count = tile_words(samples); word < count; word += WIDTH) {
        for (int part = 0; part < PARTS; part++)
            transpose((Vector *)&tile->runs[part * WIDTH][word], TILE_WORDS / WIDTH,
                      part_of(&tile->words[word], part), PARTS);
        prefetch_next_tile(samples, geometry, row, word);
    }
    for (int lane = 0; lane < LANES; lane++) {
        Run run = run_of(samples, geometry, lane, row);
        memcpy(run.data, tile->runs[lane], run.bytes);
    }
}

static void cut_channel(const Samples *samples, const Tile *tile, int channel, Row *rows) {
    const int spare_bits = 32 - 8 * samples->sample_bytes, stride = row_bytes(samples);
    const Vector flip = splat(sign_flip(samples) << spare_bits), down = splat(spare_bits);
    unsigned byte = channel * samples->sample_bytes;
    for (int row = 0, count = tile_rows(samples); row < count; row++, byte += stride) {
        Vector up = splat(spare_bits - 8 * (byte % 4));
        FOR_PARTS (part)
            store(&rows[row], part,
                  shift_all_signed(shift_all_left(load(&tile->words[byte / 4], part), up) ^ flip,
                                   down));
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

// Fills each channel's plane, and finds its extent. The channel's first sample pads the plane,
// which alters neither the extent nor the common step.
static void split_lanes(const Samples *samples, const Geometry *geometry, Row *const *planes,
                        Extent *extents) {
    Tile tile = {0};
    for (int first_row = 0; first_row < geometry->rows; first_row += BLOCK) {
        for (int row = first_row; row < first_row + BLOCK; row += tile_rows(samples)) {
            read_tile(samples, geometry, row, &tile);
            for (int channel = 0; channel < samples->channels; channel++)
                cut_channel(samples, &tile, channel, &planes[channel][row]);
        }
        for (int channel = 0; channel < samples->channels; channel++) {
            Row *block = &planes[channel][first_row];
            int32_t first = planes[channel][0].lane[0];
            fill_idle_lanes(geometry, first_row, first, block);
            extents[channel] =
                widen_extent(first_row ? extents[channel] : (Extent){first, first}, block, BLOCK);
        }
    }
}

INLINE void pack_words(const Samples *samples, const Row *const *blocks, const OffsetAndStep *grids,
                       int row, int sample_bytes, Tile *tile) {
    const int channels = samples->channels, count = tile_words(samples);
    const uint32_t flip = sign_flip(samples), mask = (uint32_t)low_mask(8 * sample_bytes);
    for (int word = 0, channel = 0; word < count; word++) {
        Vector packed[PARTS] = {0};
        FOR_UNROLLED (place, 4 / sample_bytes) {
            OffsetAndStep grid = grids[channel];
            FOR_PARTS (part) {
                Vector sample = load(&blocks[channel][row], part) * grid.step + (grid.base + flip);
                packed[part] |= (sample & mask) << 8 * sample_bytes * place;
            }
            if (++channel == channels) {
                channel = 0;
                row++;
            }
        }
        FOR_PARTS (part)
            store(&tile->words[word], part, packed[part]);
    }
}

// Writes the samples of one row of blocks, from each channel's block of values.
static void join_lanes(const Row *const *blocks, const OffsetAndStep *grids, int first_row,
                       const Geometry *geometry, const Samples *samples) {
    Tile tile;
    for (int row = 0; row < BLOCK; row += tile_rows(samples)) {
        if (samples->sample_bytes == 1) // compiled apart, for speed
            pack_words(samples, blocks, grids, row, 1, &tile);
        else if (samples->sample_bytes == 2)
            pack_words(samples, blocks, grids, row, 2, &tile);
        else
            pack_words(samples, blocks, grids, row, 4, &tile);
        write_tile(samples, geometry, first_row + row, &tile);
    }
}
