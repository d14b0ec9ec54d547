// Water column: each sample is predicted from earlier samples of its beam and the three before.

#pragma once

#include "vector_forecast.h"
#include "vector_rans.h"

_Static_assert((int)LANES == MAX_LANES, "there is a state for each lane");

#define EACH_GROUP_IN(group, coded) UPWARDS(group, GROUPS) if ((coded) >> group & 1)

// Counting runs a little behind, on units of the processor that the vectors leave idle.
static Token *emit_tile(const Band *restrict band, Past *restrict past, int steps,
                        Token *restrict out, uint32_t *restrict counts) {
    const Token *counted = out;
    for (int step = 0; step < steps; step++) {
        Forecast forecast;
        Vector tokens[2][PARTS]; // Of groups 0 and 2, and of groups 1 and 3.
        forecast_step(band, step, past, &forecast);
        UPWARDS(part, PARTS) {
            Bytes samples = learn(past, &forecast, step, part, band->rows[step].parts[part]);
            Bytes expected = forecast.expected.parts[part];
            Bytes symbols = trade_floor(past, expected, (samples - expected) ^ 128);
            tokens[0][part] = (Vector)choose_bytes(forecast.active[part], symbols, (Bytes){0});
            tokens[1][part] = (Vector)forecast.contexts.parts[part];
            trade_bits(&tokens[0][part], &tokens[1][part], 8, 0x00FF00FF);
        }
        if (out - counted >= 2 * LANES) {
            tally_tokens(counted, LANES, counts);
            counted += LANES;
        }
        EACH_GROUP_IN(group, band->coded[step]) UPWARDS(part, PARTS) {
            narrow(out, tokens[group % 2][part] >> 16 * (group / 2));
            out += WIDTH;
        }
    }
    tally_tokens(counted, out - counted, counts);
    return out;
}

static size_t count_tokens(Runs beams, Band *band) {
    size_t steps = 0;
    for (size_t beam = 0; beam < beams.count; beam += LANES) {
        start_band(beams, beam, band);
        for (int group = 0; group < GROUPS; group++)
            steps += greatest(band->group_ends[group] - group * GROUP, 0);
    }
    return steps * GROUP;
}

static void emit_bands(const ImageModel *model, const uint8_t *frame, Token *tokens,
                       uint32_t *counts) {
    Band band;
    Past past;
    for (size_t beam = 0; beam < model->beams.count; beam += LANES) {
        start_band(model->beams, beam, &band);
        start_past(model, &past);
        for (int64_t step = 0; step < band.steps; step += TILE) {
            int steps = start_tile(&band, frame, step);
            load_tile(&band, frame, model->frame_bytes, step);
            tokens = emit_tile(&band, &past, steps, tokens, counts);
        }
    }
}

static void encode_tokens(const Token *tokens, size_t n, Encoder *encoder) {
    Table shares = encoder->shares;
    uint16_t *next = encoder->next;
    for (size_t first = n / WIDTH; first > 0;) {
        bool whole = first % BATCH == 0;
        first -= whole ? BATCH : 1;
        Vector *states = encoder->states + first % (LANES / WIDTH);
        if (whole)
            put_symbols(states, tokens + first * WIDTH, BATCH, shares, &next);
        else
            put_symbols(states, tokens + first * WIDTH, 1, shares, &next);
    }
    encoder->next = next;
}

static bool encode_image(const ImageModel *model, const uint8_t *frame, BitWriter *out) {
    Band band;
    size_t n = count_tokens(model->beams, &band);
    Token *tokens;
    uint32_t *shares;
    Arena arena = {0};
    do {
        tokens = arena_take(&arena, Token, n);
        shares = arena_take(&arena, uint32_t, IMAGE_CONTEXTS *SYMBOLS);
    } while (!arena.memory && arena_open(&arena));
    if (!arena.memory)
        return false;

    memset(shares, 0, IMAGE_CONTEXTS * SYMBOLS * sizeof *shares);
    emit_bands(model, frame, tokens, shares);

    Encoder encoder;
    // A token gives a word at most, which takes its place.
    start_encoder(&encoder, shares, IMAGE_CONTEXTS, tokens + n, out);
    encode_tokens(tokens, n, &encoder);
    finish_encoder(&encoder, LANES, out);
    arena_close(&arena);
    return true;
}

// The groups that are coded take turns among the states.
INLINE void decode_step(Band *restrict band, Past *restrict past, int step, int coded, Table table,
                        Vector *all_states, unsigned *turn, uint16_t **next) {
    Forecast forecast;
    Places places[GROUPS][PARTS];
    Vector *states[GROUPS] = {0}, slots[GROUPS][PARTS] = {0}, symbols[PARTS] = {0};
    forecast_step(band, step, past, &forecast);
    EACH_GROUP_IN(group, coded) {
        states[group] = all_states + (*turn)++ % GROUPS * PARTS;
        UPWARDS(part, PARTS) {
            Vector contexts = (Vector)forecast.contexts.parts[part] >> 8 * group & 0xFF;
            find_slots(&places[group][part], table, states[group][part], contexts);
        }
    }
    EACH_GROUP_IN(group, coded) UPWARDS(part, PARTS) {
        slots[group][part] = LOOK_UP(table.entries, places[group][part].elements);
        symbols[part] |= (slots[group][part] & 0xFF) << 8 * group;
    }
    UPWARDS(part, PARTS) {
        Bytes expected = forecast.expected.parts[part];
        Bytes samples = trade_floor(past, expected, (Bytes)symbols[part]) + (expected ^ 128);
        band->rows[step].parts[part] = learn(past, &forecast, step, part, samples);
    }
    EACH_GROUP_IN(group, coded) UPWARDS(part, PARTS) {
        Vector state = state_after(table, states[group][part], slots[group][part]);
        states[group][part] = refill(state, next);
    }
}

// Returns whose turn is next.
static unsigned decode_tile(Band *restrict band, Past *restrict past, int steps,
                            Decoder *restrict decoder, unsigned turn) {
    Table table = decoder->slots;
    uint16_t *next = decoder->next;
    for (int step = 0; step < steps && next <= decoder->end; step++)
        if (band->coded[step] == ALL_GROUPS) // The usual case, as a constant.
            decode_step(band, past, step, ALL_GROUPS, table, decoder->states, &turn, &next);
        else
            decode_step(band, past, step, band->coded[step], table, decoder->states, &turn, &next);
    decoder->next = next;
    return turn;
}

static bool decode_bands(const ImageModel *model, Decoder *decoder, uint8_t *frame) {
    Band band = {0};
    Past past;
    unsigned turn = 0;
    for (size_t beam = 0; beam < model->beams.count; beam += LANES) {
        start_band(model->beams, beam, &band);
        start_past(model, &past);
        for (int64_t step = 0; step < band.steps; step += TILE) {
            turn = decode_tile(&band, &past, start_tile(&band, frame, step), decoder, turn);
            if (decoder->next > decoder->end)
                return false;
            store_tile(&band, frame, step);
        }
    }
    return decoder_finished(decoder, LANES);
}

static bool decode_image(const ImageModel *model, BitReader *in, uint8_t *frame) {
    Decoder decoder;
    Arena arena = {0};
    do
        lay_out_decoder(&decoder, in, IMAGE_CONTEXTS, &arena);
    while (!arena.memory && arena_open(&arena));
    bool done = arena.memory && start_decoder(&decoder, in, IMAGE_CONTEXTS, LANES) &&
                decode_bands(model, &decoder, frame);
    arena_close(&arena);
    return done;
}
