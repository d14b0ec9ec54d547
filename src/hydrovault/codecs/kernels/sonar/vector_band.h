// A band of beams as a wavefront: one beam in each lane, each a sample behind its neighbour.
//
// At step t, lane k holds sample t - k of its beam. The steps are held a tile at a time, which
// stays in the first-level cache.

#pragma once

#include "sonar.h"
#include "vector_bytes.h"

enum {
    LANES = 64,
    GROUP = 16, // Lanes that are skipped together once all their beams have ended.
    GROUPS = LANES / GROUP,
    ALL_GROUPS = (1 << GROUPS) - 1,
    PARTS = GROUP / WIDTH,
    HALO = 3, // Beams of the band before.
    TILE = 64,
    FLOOR = 0x80, // What sonars write for anything under their threshold: -128.
};

// A byte for each lane. Lane 16 g + i is byte g of element i, so that a shift takes out a group as
// 32-bit elements for the entropy coder, and the lane before is the element before.
typedef union {
    Bytes parts[PARTS];
    uint8_t bytes[GROUP][GROUPS];
} Row;

typedef struct {
    Row rows[TILE];
    Row begins, ends;          // The steps of this tile at which a lane has a sample.
    uint32_t halo[HALO][TILE]; // What lies 1, 2 and 3 beams before lane 0.
    uint8_t coded[TILE];       // For each step, a bit for each group that is coded.
    int64_t starts[HALO + LANES], counts[HALO + LANES];
    int64_t group_ends[GROUPS], steps;
} Band;

// Gives each lane what the lane before it has in `row`, and lane 0 `first`.
INLINE void move_up(Row *moved, const Row *row, uint32_t first) {
    Vector before = (Vector)row->parts[PARTS - 1] << 8 | first;
    UPWARDS(part, PARTS) {
        moved->parts[part] = (Bytes)slide(before, (Vector)row->parts[part]);
        before = (Vector)row->parts[part];
    }
}

static void start_band(Runs beams, size_t first_beam, Band *band) {
    memset(band->group_ends, 0, sizeof band->group_ends);
    band->steps = 0;
    for (int lane = -HALO; lane < LANES; lane++) {
        size_t beam = first_beam + lane;
        int64_t count = band->counts[HALO + lane] = beam < beams.count ? beams.sizes[beam] : 0;
        band->starts[HALO + lane] = count ? beams.starts[beam] : 0;
        if (lane >= 0 && count) {
            band->group_ends[lane / GROUP] = greatest(band->group_ends[lane / GROUP], lane + count);
            band->steps = greatest(band->steps, lane + count);
        }
    }
}

INLINE ByteMask has_sample(const Band *band, int step, int part) {
    return above(band->ends.parts[part], splat_byte(step)) &
           ~above(band->begins.parts[part], splat_byte(step));
}

// Returns the number of steps of the tile at `first_step`.
static int start_tile(Band *restrict band, const uint8_t *frame, int64_t first_step) {
    for (int back = 1; back <= HALO; back++) {
        const uint8_t *beam = frame + band->starts[HALO - back];
        int64_t count = band->counts[HALO - back];
        int steps = clamp(count - first_step, 0, TILE), last = count ? beam[count - 1] : FLOOR;
        for (int step = 0; step < TILE; step++)
            band->halo[back - 1][step] = last;
        for (int step = 0; step < steps; step++)
            band->halo[back - 1][step] = beam[first_step + step];
    }
    // A processor cannot follow 64 beams at once, so the next band is fetched here, bit by bit.
    uintptr_t ahead = (uintptr_t)frame + band->starts[HALO + LANES - 1] + first_step * LANES;
    for (int lane = 0; lane < LANES; lane++)
        __builtin_prefetch((void *)(ahead + lane * TILE), 0, 2);
    uint8_t begins[LANES], ends[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        begins[lane] = first_step ? 0 : lane;
        ends[lane] = clamp(lane + band->counts[HALO + lane] - first_step, 0, TILE);
    }
    for (int element = 0; element < GROUP; element++)
        UPWARDS(group, GROUPS) {
            band->begins.bytes[element][group] = begins[group * GROUP + element];
            band->ends.bytes[element][group] = ends[group * GROUP + element];
        }
    memset(band->coded, 0, TILE);
    UPWARDS(group, GROUPS) {
        uint8_t begin = first_step ? 0 : group * GROUP;
        uint8_t end = clamp(band->group_ends[group] - first_step, 0, TILE);
        for (uint8_t step = 0; step < TILE; step++)
            band->coded[step] |= step >= begin && step < end ? 1 << group : 0;
    }
    return least(TILE, band->steps - first_step);
}

// A tile turns in two moves: its 32-bit elements, each four steps of a lane, and then their bytes.

typedef Vector Lane[TILE / 4 / WIDTH];

INLINE void trade_bits(Vector *low, Vector *high, int shift, uint32_t mask) {
    Vector was_low = *low;
    *low = (was_low & mask) | (*high << shift & ~mask);
    *high = (was_low >> shift & mask) | (*high & ~mask);
}

// In each four rows, byte g of row r trades places with byte r of row g.
INLINE void turn_bytes(Row *rows) {
    for (int step = 0; step < TILE; step += 4)
        for (int part = 0; part < PARTS; part++) {
            Vector four[4];
            UPWARDS(i, 4) four[i] = (Vector)rows[step + i].parts[part];
            trade_bits(four + 0, four + 1, 8, 0x00FF00FF);
            trade_bits(four + 2, four + 3, 8, 0x00FF00FF);
            trade_bits(four + 0, four + 2, 16, 0x0000FFFF);
            trade_bits(four + 1, four + 3, 16, 0x0000FFFF);
            UPWARDS(i, 4) rows[step + i].parts[part] = (Bytes)four[i];
        }
}

// Where the tile's first step would lie in the frame, if the lane's beam reached that far.
INLINE int64_t tile_start(const Band *band, int lane, int64_t first_step) {
    return band->starts[HALO + lane] + first_step - lane;
}

// Where a lane has no sample, its rows get whatever lies around its beam.
static void load_tile(Band *restrict band, const uint8_t *frame, int64_t frame_bytes,
                      int64_t first_step) {
    for (int group = 0; group < GROUPS; group++) {
        Lane lanes[GROUP];
        for (int element = 0; element < GROUP; element++) {
            int64_t start = tile_start(band, group * GROUP + element, first_step);
            if (start >= 0 && start + TILE <= frame_bytes)
                memcpy(lanes[element], frame + start, TILE);
            else
                for (int64_t at = start; at < start + TILE; at++)
                    ((uint8_t *)lanes[element])[at - start] = frame[clamp(at, 0, frame_bytes - 1)];
        }
        for (int part = 0; part < PARTS; part++)
            for (int quad = 0; quad < TILE / 4; quad += WIDTH)
                transpose((Vector *)&band->rows[4 * quad + group].parts[part], 4 * PARTS,
                          &lanes[part * WIDTH][quad / WIDTH], TILE / 4 / WIDTH);
    }
    turn_bytes(band->rows);
}

static void store_tile(Band *restrict band, uint8_t *frame, int64_t first_step) {
    turn_bytes(band->rows);
    for (int group = 0; group < GROUPS; group++) {
        Lane lanes[GROUP];
        for (int part = 0; part < PARTS; part++)
            for (int quad = 0; quad < TILE / 4; quad += WIDTH)
                transpose(&lanes[part * WIDTH][quad / WIDTH], TILE / 4 / WIDTH,
                          (Vector *)&band->rows[4 * quad + group].parts[part], 4 * PARTS);
        for (int element = 0; element < GROUP; element++) {
            int64_t start = tile_start(band, group * GROUP + element, first_step);
            int begin = band->begins.bytes[element][group], end = band->ends.bytes[element][group];
            if (end - begin == TILE)
                memcpy(frame + start, lanes[element], TILE);
            else if (begin < end)
                memcpy(frame + (start + begin), (uint8_t *)lanes[element] + begin, end - begin);
        }
    }
}
