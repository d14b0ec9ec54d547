// Water column: each sample is predicted from earlier samples of its beam and the three before.
//
// In a wavefront, all that a step needs comes from earlier steps, so both directions vectorise.
// The loops over lanes are plain 16-bit arithmetic, which compilers vectorise by themselves.

#pragma once

#include "vector_band.h"

enum {
    IDLE = 0, // The context of a lane without a sample. Its one symbol costs nothing.
    FLOOR_CONTEXTS = 3 * 4,
    IMAGE_CONTEXTS = 1 + FLOOR_CONTEXTS + 5 * 5 * 3,
};

// Beams back and samples back. Each is weighted by how it differs from the sample one beam back.
static const int NEIGHBOURS[IMAGE_TAPS][2] = {{0, 1}, {1, 1}, {0, 2}, {2, 0}, {1, 2},
                                              {2, 1}, {0, 3}, {2, 2}, {3, 0}};

typedef struct {
    _Alignas(64) int16_t expected[LANES];
    uint16_t contexts[LANES];
    Row activity; // Recent errors, spreading from lane to lane.
    int16_t weights[IMAGE_TAPS], floor;
} Forecast;

static void start_forecast(const ImageModel *model, Forecast *forecast) {
    memset(forecast->activity, 0, sizeof(Row));
    memcpy(forecast->weights, model->weights, sizeof forecast->weights);
    forecast->floor = model->circular ? INT16_MIN : FLOOR;
}

INLINE int16_t low_byte(int16_t value) {
    return (int16_t)((uint16_t)value << 8) >> 8;
}

INLINE int16_t neighbour(Row *row, int lane, int beams_back, int samples_back) {
    return row[-beams_back - samples_back][FIRST_LANE + lane - beams_back];
}

INLINE int16_t activity_at(const Forecast *forecast, int lane) {
    return forecast->activity[FIRST_LANE + lane - 1] + forecast->activity[FIRST_LANE + lane];
}

// All ones, which is -1, if `value` is above `bound`.
INLINE int16_t above(int16_t value, int16_t bound) {
    return (int16_t)(bound - value) >> 15;
}

INLINE int16_t usual_context(int16_t activity, int16_t slope, int16_t rise) {
    int16_t rough =
        above(activity, 70) + above(activity, 110) + above(activity, 160) + above(activity, 230);
    int16_t steep = above(slope, -12) + above(slope, -4) + above(slope, 3) + above(slope, 11);
    return 1 + FLOOR_CONTEXTS - 15 * rough - 3 * steep - above(rise, -6) - above(rise, 4);
}

INLINE int16_t floor_context(int16_t activity, int16_t floors) {
    return 4 * floors - 3 - above(activity, 8) - above(activity, 50) - above(activity, 130);
}

INLINE void forecast_step(const Band *restrict band, int16_t step, Forecast *restrict forecast) {
    Row *row = (Row *)band->rows + HISTORY + step;
    int16_t floor = forecast->floor;
    for (int lane = 0; lane < LANES; lane++) {
        int16_t beside = neighbour(row, lane, 1, 0), before = neighbour(row, lane, 0, 1);
        int16_t sum = 1 << (IMAGE_WEIGHT_BITS - 1), total = 0;
        UNROLLED for (int tap = 0; tap < IMAGE_TAPS; tap++) {
            int16_t other = neighbour(row, lane, NEIGHBOURS[tap][0], NEIGHBOURS[tap][1]);
            sum += forecast->weights[tap] * low_byte(other - beside);
            total += tap < 8 ? low_byte(other - beside) : 0;
        }
        int16_t change = sum >> IMAGE_WEIGHT_BITS, expected = beside + change;
        forecast->expected[lane] = expected < floor ? floor : expected;

        int16_t activity = activity_at(forecast, lane);
        int16_t slope = low_byte(beside - neighbour(row, lane, 2, 0));
        int16_t floors = (beside == floor ? 1 : 0) + (before == floor ? 2 : 0);
        int16_t usual = usual_context(activity, slope, change - (total >> 3));
        int16_t flat = floor_context(activity, floors), context = floors ? flat : usual;
        int16_t active = ~above(band->begins[lane], step) & above(band->ends[lane], step);
        forecast->contexts[lane] = context & active;
    }
}

INLINE void learn_step(const int16_t *restrict values, Forecast *restrict forecast) {
    int16_t next[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        int16_t error = low_byte(values[lane] - forecast->expected[lane]);
        int16_t size = error < 0 ? -error : error;
        next[lane] = 4 * size + ((int16_t)(3 * activity_at(forecast, lane)) >> 3);
    }
    memcpy(forecast->activity + FIRST_LANE, next, sizeof next);
    forecast->activity[FIRST_LANE - 1] = next[0];
}

// Symbol 0 stands for the floor, wherever that lies: it trades places with the rarest residual.
// The same trade undoes itself.
INLINE uint16_t trade_floor(const Forecast *forecast, int lane, uint16_t symbol) {
    uint16_t floor = -forecast->expected[lane] & (forecast->floor == FLOOR ? 0xFF : 0);
    return symbol == floor ? 0 : symbol == 0 ? floor : symbol;
}

static Token *emit_tile(Band *restrict band, Forecast *restrict forecast, const int8_t *samples,
                        int64_t first_step, Token *restrict out) {
    int steps = start_tile(band, samples, first_step);
    load_tile(band, samples, first_step);
    for (int step = 0; step < steps; step++) {
        const int16_t *values = band->rows[HISTORY + step] + FIRST_LANE;
        Token tokens[LANES];
        forecast_step(band, step, forecast);
        for (int lane = 0; lane < LANES; lane++) {
            uint16_t context = forecast->contexts[lane];
            uint16_t symbol = (values[lane] - forecast->expected[lane] + 128) & 0xFF;
            symbol = trade_floor(forecast, lane, symbol);
            tokens[lane] = context == IDLE ? 0 : context << 8 | symbol;
        }
        for (int group = 0; group < GROUPS; group++)
            if (group_is_coded(band, group, first_step + step)) {
                memcpy(out, tokens + group * GROUP, GROUP * sizeof *out);
                out += GROUP;
            }
        learn_step(values, forecast);
    }
    return out;
}

static size_t count_tokens(const ImageModel *model, Band *band) {
    size_t steps = 0;
    for (size_t beam = 0; beam < model->beams; beam += LANES) {
        start_band(model, beam, band);
        for (int group = 0; group < GROUPS; group++)
            steps += greatest(band->group_ends[group] - group * GROUP, 0);
    }
    return steps * GROUP;
}

static void encode_tokens(const Token *tokens, size_t n, const uint32_t *shares, Encoder *encoder) {
    uint16_t *next = encoder->next;
    for (size_t vector = n / WIDTH; vector-- > 0;) {
        Vector *state = encoder->states + vector % (LANES / WIDTH);
        *state = put_symbol(*state, gather(shares, widen(tokens + vector * WIDTH)), &next);
    }
    encoder->next = next;
}

static bool encode_image(const ImageModel *model, const int8_t *samples, BitWriter *out) {
    Band band;
    Forecast forecast;
    size_t n = count_tokens(model, &band);
    Token *tokens;
    uint32_t *shares;
    Arena arena = {0};
    do {
        tokens = arena_take(&arena, Token, n);
        shares = arena_take(&arena, uint32_t, IMAGE_CONTEXTS *SYMBOLS);
    } while (!arena.memory && arena_open(&arena));
    if (!arena.memory)
        return false;

    Token *next = tokens;
    for (size_t beam = 0; beam < model->beams; beam += LANES) {
        start_band(model, beam, &band);
        start_forecast(model, &forecast);
        for (int64_t step = 0; step < band.steps; step += TILE)
            next = emit_tile(&band, &forecast, samples, step, next);
    }
    write_tables(tokens, n, IMAGE_CONTEXTS, shares, out);

    Encoder encoder;
    start_encoder(&encoder, tokens + n); // A token gives a word at most, which takes its place.
    encode_tokens(tokens, n, shares, &encoder);
    finish_encoder(&encoder, LANES, out);
    arena_close(&arena);
    return true;
}

// The groups that are coded take turns among the states. Returns whose turn is next.
INLINE unsigned decode_step(const Band *band, int64_t step, const Forecast *forecast,
                            Decoder *decoder, unsigned turn, uint16_t *symbols) {
    uint16_t *next = decoder->next;
    for (int group = 0; group < GROUPS; group++)
        if (group_is_coded(band, group, step))
            for (int lane = group * GROUP; lane < (group + 1) * GROUP; lane += WIDTH) {
                Vector *state = decoder->states + turn++ % (LANES / WIDTH);
                Vector contexts = widen(forecast->contexts + lane);
                narrow(symbols + lane, take_symbol(state, decoder->slots, contexts, &next));
            }
    decoder->next = next;
    return turn;
}

static unsigned decode_tile(Band *restrict band, Forecast *restrict forecast, Decoder *decoder,
                            unsigned turn, int8_t *samples, int64_t first_step) {
    _Alignas(64) uint16_t symbols[LANES] = {0};
    int steps = start_tile(band, samples, first_step);
    for (int step = 0; step < steps && decoder->next <= decoder->end; step++) {
        Row *row = band->rows + HISTORY + step;
        forecast_step(band, step, forecast);
        turn = decode_step(band, first_step + step, forecast, decoder, turn, symbols);
        for (int lane = 0; lane < LANES; lane++) {
            uint16_t symbol = trade_floor(forecast, lane, symbols[lane]);
            int16_t value = low_byte(symbol + forecast->expected[lane] - 128);
            int16_t before = neighbour(row, lane, 0, 1);
            (*row)[FIRST_LANE + lane] = forecast->contexts[lane] == IDLE ? before : value;
        }
        learn_step(*row + FIRST_LANE, forecast);
    }
    store_tile(band, samples, first_step);
    return turn;
}

static bool decode_bands(const ImageModel *model, Decoder *decoder, int8_t *samples) {
    Band band = {0};
    Forecast forecast;
    unsigned turn = 0;
    for (size_t beam = 0; beam < model->beams; beam += LANES) {
        start_band(model, beam, &band);
        start_forecast(model, &forecast);
        for (int64_t step = 0; step < band.steps; step += TILE) {
            turn = decode_tile(&band, &forecast, decoder, turn, samples, step);
            if (decoder->next > decoder->end)
                return false;
        }
    }
    return decoder_finished(decoder, LANES);
}

static bool decode_image(const ImageModel *model, BitReader *in, int8_t *samples) {
    Decoder decoder;
    Arena arena = {0};
    do
        lay_out_decoder(&decoder, in, IMAGE_CONTEXTS, &arena);
    while (!arena.memory && arena_open(&arena));
    bool done = arena.memory && start_decoder(&decoder, in, IMAGE_CONTEXTS, LANES) &&
                decode_bands(model, &decoder, samples);
    arena_close(&arena);
    return done;
}
