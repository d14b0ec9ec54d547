// Water column: each sample is predicted from earlier samples of its beam and the three before.
//
// A band of beams is coded as a wavefront, one beam a lane, each a sample behind its neighbour.
// Everything that a step needs then comes from earlier steps, so both directions vectorise.
#include <stdlib.h>

#include "rans.h"

enum {
    LANES = MAX_BATCH,
    HALO = 3,    // Beams of the band before.
    HISTORY = 4, // Steps of the tile before.
    TILE_STEPS = 128,
    WEIGHT_BITS = 7,
    FLOOR = -128, // What sonars write for anything under their threshold.
    STATES = MAX_STATES,
    FLOOR_CONTEXTS = 16,
    CONTEXTS = FLOOR_CONTEXTS + 5 * 5 * 3,
};

// Beams back and samples back. Each is weighted by how it differs from the sample one beam back.
static const int NEIGHBOURS[IMAGE_TAPS][2] = {{0, 1}, {1, 1}, {0, 2}, {2, 0}, {1, 2},
                                              {2, 1}, {0, 3}, {2, 2}, {3, 0}};

typedef int8_t Row[HALO + LANES];

typedef struct {
    int64_t offsets[HALO + LANES], counts[HALO + LANES], steps;
    Row rows[HISTORY + TILE_STEPS];
    uint64_t toggles[TILE_STEPS], active; // The lanes that have a sample at this step.
    int16_t activity[1 + LANES];          // Recent errors, spreading from lane to lane.
    int16_t expected[LANES], contexts[LANES];
} Band;

INLINE int16_t neighbour(const Row *row, int lane, int beams_back, int samples_back) {
    return row[-beams_back - samples_back][HALO + lane - beams_back];
}

INLINE int16_t context_of(int16_t activity, int16_t slope, int16_t rise) {
    int16_t rough = (activity > 70) + (activity > 110) + (activity > 160) + (activity > 230);
    int16_t steep = (slope > -12) + (slope > -4) + (slope > 3) + (slope > 11);
    return FLOOR_CONTEXTS + 15 * rough + 3 * steep + (rise > -6) + (rise > 4);
}

INLINE int16_t floor_context_of(int16_t activity, int16_t floors) {
    return 4 * floors + (activity > 8) + (activity > 50) + (activity > 130);
}

INLINE void predict_step(const ImageModel *model, Band *restrict band, const Row *restrict row) {
    int16_t weights[IMAGE_TAPS], low = model->circular ? INT16_MIN : FLOOR;
    memcpy(weights, model->weights, sizeof weights);
    for (int lane = 0; lane < LANES; lane++) {
        int16_t beside = neighbour(row, lane, 1, 0), before = neighbour(row, lane, 0, 1);
        int16_t sum = 1 << (WEIGHT_BITS - 1), total = 0;
#pragma GCC unroll 9
        for (int tap = 0; tap < IMAGE_TAPS; tap++) {
            int16_t other = neighbour(row, lane, NEIGHBOURS[tap][0], NEIGHBOURS[tap][1]);
            int16_t difference = (int8_t)(other - beside);
            sum += weights[tap] * difference;
            total += tap < 8 ? difference : 0;
        }
        int16_t step = sum >> WEIGHT_BITS, expected = beside + step;
        band->expected[lane] = expected < low ? low : expected;

        int16_t activity = band->activity[lane] + band->activity[1 + lane];
        int16_t slope = (int8_t)(beside - neighbour(row, lane, 2, 0));
        int16_t floors = (beside == low) + 2 * (before == low);
        int16_t usual = context_of(activity, slope, step - (total >> 3));
        int16_t flat = floor_context_of(activity, floors);
        band->contexts[lane] = floors ? flat : usual;
    }
}

INLINE void learn_step(Band *restrict band, const Row *restrict row) {
    int16_t next[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        int16_t error = (int8_t)((*row)[HALO + lane] - band->expected[lane]);
        int16_t around = band->activity[lane] + band->activity[1 + lane];
        next[lane] = 4 * (error < 0 ? -error : error) + ((int16_t)(3 * around) >> 3);
    }
    memcpy(band->activity + 1, next, sizeof next);
    band->activity[0] = next[0];
}

// Symbol 0 stands for the floor, wherever that lies. It trades places with the rarest residual.
// The same exchange undoes itself.
INLINE uint8_t trade_floor(uint8_t symbol, int16_t expected, bool circular) {
    uint8_t floor = circular ? 0 : -expected;
    return symbol == floor ? 0 : symbol == 0 ? floor : symbol;
}

static void start_band(const ImageModel *model, size_t first_beam, int64_t offset, Band *band) {
    for (size_t back = 1; back <= HALO && back <= first_beam; back++)
        offset -= model->counts[first_beam - back];
    band->steps = band->active = 0;
    for (int lane = -HALO; lane < LANES; lane++) {
        size_t beam = first_beam + lane;
        int64_t count = beam < model->beams ? model->counts[beam] : 0;
        band->offsets[HALO + lane] = offset;
        band->counts[HALO + lane] = count;
        band->steps = lane >= 0 && count ? greatest(band->steps, lane + count) : band->steps;
        offset += count;
    }
    memset(band->activity, 0, sizeof band->activity);
    memset(band->rows, FLOOR, sizeof band->rows);
}

// Fills a lane's column of the tile. Before a beam lies the floor, and after it its last sample.
INLINE void load_lane(Band *band, int lane, int64_t tile, const int8_t *restrict samples) {
    const int8_t *beam = samples + band->offsets[HALO + lane];
    int64_t count = band->counts[HALO + lane], sample = tile - HISTORY - lane;
    Row *row = band->rows, *end = row + HISTORY + least(TILE_STEPS, band->steps - tile);
    for (; row < end && sample < 0; row++, sample++)
        (*row)[HALO + lane] = FLOOR;
    for (Row *stop = row + clamp(count - sample, 0, end - row); row < stop; row++)
        (*row)[HALO + lane] = beam[sample++];
    for (int8_t last = count ? beam[count - 1] : FLOOR; row < end; row++)
        (*row)[HALO + lane] = last;
}

INLINE void store_lane(const Band *band, int lane, int64_t tile, int8_t *restrict samples) {
    int8_t *beam = samples + band->offsets[HALO + lane];
    int64_t stop = least(band->counts[HALO + lane], tile + TILE_STEPS - lane);
    for (int64_t sample = greatest(0, tile - lane); sample < stop; sample++)
        beam[sample] = band->rows[HISTORY + sample + lane - tile][HALO + lane];
}

// Notes the steps at which beams begin and end. Returns the tile's number of steps.
static int start_tile(Band *band, int64_t tile) {
    memset(band->toggles, 0, sizeof band->toggles);
    for (int lane = 0; lane < LANES; lane++) {
        uint64_t begin = lane - tile, end = begin + band->counts[HALO + lane];
        if (begin < TILE_STEPS)
            band->toggles[begin] ^= 1ull << lane;
        if (end < TILE_STEPS)
            band->toggles[end] ^= 1ull << lane;
    }
    return least(TILE_STEPS, band->steps - tile);
}

INLINE Token *emit_step(Band *restrict band, const Row *row, bool circular, Token *restrict out) {
    Token tokens[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        int16_t expected = band->expected[lane];
        uint8_t symbol = trade_floor((*row)[HALO + lane] - expected + 128, expected, circular);
        tokens[lane] = band->contexts[lane] << 8 | symbol;
    }
    if (band->active == UINT64_MAX)
        return (Token *)memcpy(out, tokens, sizeof tokens) + LANES;
    for (uint64_t lanes = band->active; lanes; lanes &= lanes - 1)
        *out++ = tokens[__builtin_ctzll(lanes)];
    return out;
}

VECTORISED static Token *encode_tile(const ImageModel *model, Band *band, int64_t tile,
                                     const int8_t *samples, Token *tokens) {
    for (int lane = -HALO; lane < LANES; lane++)
        load_lane(band, lane, tile, samples);
    for (int step = 0, steps = start_tile(band, tile); step < steps; step++) {
        Row *row = band->rows + HISTORY + step;
        band->active ^= band->toggles[step];
        predict_step(model, band, row);
        tokens = emit_step(band, row, model->circular, tokens);
        learn_step(band, row);
    }
    return tokens;
}

INLINE void decode_step(Band *restrict band, Row *restrict row, bool circular,
                        RansDecoder *restrict decoder, unsigned *turn) {
    uint8_t symbols[LANES], active[LANES] = {0};
    memset(symbols, 0, sizeof symbols);
    for (uint64_t lanes = band->active; lanes; lanes &= lanes - 1) {
        int lane = __builtin_ctzll(lanes);
        symbols[lane] = rans_decode(decoder, (*turn)++ % STATES, (uint16_t)band->contexts[lane]);
        active[lane] = 1;
    }
    for (int lane = 0; lane < LANES; lane++) {
        int16_t expected = band->expected[lane];
        int8_t sample = trade_floor(symbols[lane], expected, circular) + expected - 128;
        int8_t before = row[-1][HALO + lane];
        (*row)[HALO + lane] = active[lane] ? sample : before;
    }
}

VECTORISED static unsigned decode_tile(const ImageModel *model, Band *band, int64_t tile,
                                       RansDecoder *shared, unsigned turn, int8_t *samples) {
    RansDecoder decoder = *shared;
    memcpy(band->rows, band->rows + TILE_STEPS, HISTORY * sizeof(Row));
    for (int lane = -HALO; lane < 0; lane++)
        load_lane(band, lane, tile, samples);
    int steps = start_tile(band, tile);
    for (int step = 0; step < steps && rans_intact(&decoder); step++) {
        Row *row = band->rows + HISTORY + step;
        band->active ^= band->toggles[step];
        predict_step(model, band, row);
        decode_step(band, row, model->circular, &decoder, &turn);
        learn_step(band, row);
    }
    for (int lane = 0; lane < LANES; lane++)
        store_lane(band, lane, tile, samples);
    *shared = decoder;
    return turn;
}

static int64_t band_end(const Band *band) {
    return band->offsets[HALO + LANES - 1] + band->counts[HALO + LANES - 1];
}

size_t image_bound(size_t n) {
    return rans_bound(n, CONTEXTS);
}

bool encode_image(const ImageModel *model, const int8_t *samples, size_t n, BitWriter *out) {
    Token *tokens = malloc((n + 1) * sizeof *tokens), *next = tokens;
    if (!tokens)
        return false;
    Band band;
    for (size_t beam = 0; beam < model->beams; beam += LANES) {
        start_band(model, beam, beam ? band_end(&band) : 0, &band);
        for (int64_t tile = 0; tile < band.steps; tile += TILE_STEPS)
            next = encode_tile(model, &band, tile, samples, next);
    }
    bool done = rans_encode(tokens, n, CONTEXTS, STATES, out);
    free(tokens);
    return done;
}

bool decode_image(const ImageModel *model, BitReader *in, int8_t *samples) {
    RansDecoder decoder;
    if (!rans_open(&decoder, in, CONTEXTS, STATES))
        return false;
    Band band;
    unsigned turn = 0;
    for (size_t beam = 0; beam < model->beams; beam += LANES) {
        start_band(model, beam, beam ? band_end(&band) : 0, &band);
        for (int64_t tile = 0; tile < band.steps && rans_intact(&decoder); tile += TILE_STEPS)
            turn = decode_tile(model, &band, tile, &decoder, turn, samples);
    }
    return rans_close(&decoder, STATES);
}
