// A band of beams as a wavefront: one beam in each lane, each a sample behind its neighbour.
//
// At step t, lane k holds sample t - k of its beam. Before a beam lies the floor, and after it
// its last sample. The steps are held a tile at a time, which stays in the first-level cache.

#pragma once

#include "vector_rans.h"

enum {
    LANES = MAX_LANES,
    GROUP = 16, // Lanes that are skipped together once all their beams have ended.
    GROUPS = LANES / GROUP,
    HALO = 3,    // Beams of the band before.
    HISTORY = 4, // Steps of the tile before.
    TILE = 64,
    FIRST_LANE = 32, // Leaves room for the halo, and keeps the lanes of a row aligned.
    FLOOR = -128,    // What sonars write for anything under their threshold.
};

typedef int16_t Row[FIRST_LANE + LANES];

typedef struct {
    _Alignas(64) Row rows[HISTORY + TILE];
    int16_t begins[LANES], ends[LANES]; // The steps of this tile at which a lane has a sample.
    int64_t offsets[HALO + LANES], counts[HALO + LANES];
    int64_t group_ends[GROUPS], steps;
} Band;

// Four steps of a lane make one element, so that a tile turns with few shuffles.
typedef struct {
    Vector by_lane[LANES][TILE / 4 / WIDTH];
    Vector by_step[TILE / 4][LANES / WIDTH];
} Quads;

// Moves on to the band that begins with `first_beam`, from the one before it if there is one.
static void start_band(const ImageModel *model, size_t first_beam, Band *band) {
    int64_t offset = first_beam ? band->offsets[LANES] : 0;
    memset(band->group_ends, 0, sizeof band->group_ends);
    band->steps = 0;
    for (int lane = -HALO; lane < LANES; lane++) {
        size_t beam = first_beam + lane;
        int64_t count = beam < model->beams ? model->counts[beam] : 0;
        band->offsets[HALO + lane] = offset;
        band->counts[HALO + lane] = count;
        offset += count;
        if (lane >= 0 && count) {
            band->group_ends[lane / GROUP] = greatest(band->group_ends[lane / GROUP], lane + count);
            band->steps = greatest(band->steps, lane + count);
        }
    }
    for (int step = 0; step < HISTORY; step++)
        for (int lane = 0; lane < LANES; lane++)
            band->rows[TILE + step][FIRST_LANE + lane] = FLOOR;
}

INLINE bool group_is_coded(const Band *band, int group, int64_t step) {
    return step >= group * GROUP && step < band->group_ends[group];
}

// What `lane` holds at `steps` steps from `first_step` on.
INLINE void read_lane(const Band *band, const int8_t *samples, int lane, int64_t first_step,
                      int steps, int8_t *out) {
    const int8_t *beam = samples + band->offsets[HALO + lane];
    int64_t count = band->counts[HALO + lane], first = first_step - lane;
    if (first >= 0 && first + steps <= count) {
        memcpy(out, beam + first, steps);
        return;
    }
    int begin = clamp(-first, 0, steps), end = clamp(count - first, 0, steps);
    memset(out, count ? beam[count - 1] : FLOOR, steps);
    memset(out, FLOOR, begin);
    if (begin < end)
        memcpy(out + begin, beam + (first + begin), end - begin);
}

// Brings in what precedes the tile at `first_step`. Returns the tile's number of steps.
static int start_tile(Band *band, const int8_t *samples, int64_t first_step) {
    memcpy(band->rows, band->rows + TILE, HISTORY * sizeof(Row));
    for (int lane = -HALO; lane < 0; lane++) {
        int8_t halo[HISTORY + TILE];
        read_lane(band, samples, lane, first_step - HISTORY, HISTORY + TILE, halo);
        for (int step = 0; step < HISTORY + TILE; step++)
            band->rows[step][FIRST_LANE + lane] = halo[step];
    }
    for (int lane = 0; lane < LANES; lane++) {
        band->begins[lane] = clamp(lane - first_step, 0, TILE);
        band->ends[lane] = clamp(lane + band->counts[HALO + lane] - first_step, 0, TILE);
    }
    return least(TILE, band->steps - first_step);
}

static void load_tile(Band *restrict band, const int8_t *samples, int64_t first_step) {
    Quads quads;
    for (int lane = 0; lane < LANES; lane++)
        read_lane(band, samples, lane, first_step, TILE, (int8_t *)quads.by_lane[lane]);
    for (int lane = 0; lane < LANES; lane += WIDTH)
        for (int quad = 0; quad < TILE / 4; quad += WIDTH)
            transpose(&quads.by_step[quad][lane / WIDTH], LANES / WIDTH,
                      &quads.by_lane[lane][quad / WIDTH], TILE / 4 / WIDTH);
    for (int step = 0; step < TILE; step++)
        for (int lane = 0; lane < LANES; lane += WIDTH) {
            Vector quad = quads.by_step[step / 4][lane / WIDTH];
            narrow((uint16_t *)&band->rows[HISTORY + step][FIRST_LANE + lane],
                   shift_signed(quad << (24 - step % 4 * 8), 24));
        }
}

static void store_tile(const Band *restrict band, int8_t *samples, int64_t first_step) {
    Quads quads;
    for (int step = 0; step < TILE; step += 4)
        for (int lane = 0; lane < LANES; lane += WIDTH) {
            Vector quad = {0};
            UNROLLED for (int byte = 0; byte < 4; byte++) {
                const int16_t *row = &band->rows[HISTORY + step + byte][FIRST_LANE + lane];
                quad |= (widen((const uint16_t *)row) & 0xFF) << 8 * byte;
            }
            quads.by_step[step / 4][lane / WIDTH] = quad;
        }
    for (int lane = 0; lane < LANES; lane += WIDTH)
        for (int quad = 0; quad < TILE / 4; quad += WIDTH)
            transpose(&quads.by_lane[lane][quad / WIDTH], TILE / 4 / WIDTH,
                      &quads.by_step[quad][lane / WIDTH], LANES / WIDTH);
    for (int lane = 0; lane < LANES; lane++) {
        int begin = band->begins[lane], end = band->ends[lane];
        if (begin < end)
            memcpy(samples + band->offsets[HALO + lane] + (first_step + begin - lane),
                   (int8_t *)quads.by_lane[lane] + begin, end - begin);
    }
}
