// Water column: each sample is predicted from earlier samples of its beam and the three before.

#pragma once

#include "vector_fit.h"
#include "vector_forecast.h"
#include "vector_rans.h"

_Static_assert((int)LANES == MAX_LANES, "there is a state for each lane");

#define CODED_GROUPS(group, band, step)                                                            \
    UPWARDS(group, GROUPS) if (group_is_coded(band, group, step))

enum { FIT_PLACES = 2048, FIT_STREAK = 4, FIT_POINTS = FIT_PLACES * FIT_STREAK };

INLINE uint8_t sample_near(Runs beams, const uint8_t *frame, int64_t beam, int64_t sample) {
    beam = greatest(beam, 0);
    return beams.sizes[beam] ? frame[beams.starts[beam] + clamp(sample, 0, beams.sizes[beam] - 1)]
                             : FLOOR;
}

// Fits short streaks of samples from all over the image. Those at or next to the floor count as 0.
static bool fit_image(const ImageModel *model, const uint8_t *frame, int16_t *weights) {
    double (*rows)[FIT_POINTS] = calloc(IMAGE_TAPS + 1, sizeof *rows);
    if (!rows)
        return false;
    Runs beams = model->beams;
    int64_t beam = 0, first = 0;
    for (int place = 0; place < FIT_PLACES && model->samples; place++) {
        int64_t at = scattered(place, FIT_PLACES, model->samples);
        while (at >= first + beams.sizes[beam])
            first += beams.sizes[beam++];
        for (int i = 0; i < FIT_STREAK; i++) {
            int64_t sample = at - first - i, point = place * FIT_STREAK + i;
            uint8_t value = sample_near(beams, frame, beam, sample);
            uint8_t before = sample_near(beams, frame, beam, sample - 1);
            uint8_t beside = sample_near(beams, frame, beam - 1, sample);
            if (!model->circular && (value == FLOOR || before == FLOOR || beside == FLOOR))
                continue;
            UPWARDS(tap, IMAGE_TAPS) {
                const int *back = NEIGHBOURS[tap];
                rows[tap][point] =
                    (int8_t)(sample_near(beams, frame, beam - back[0], sample - back[1]) - beside);
            }
            rows[IMAGE_TAPS][point] = (int8_t)(value - beside);
        }
    }
    fit_weights(*rows, FIT_POINTS, IMAGE_TAPS, IMAGE_WEIGHT_BITS, weights);
    free(rows);
    return true;
}

static Token *emit_tile(const Band *restrict band, Past *restrict past, int64_t first_step,
                        int steps, Token *restrict out) {
    for (int step = 0; step < steps; step++) {
        Forecast forecast;
        Vector tokens[2][PARTS]; // Of groups 0 and 2, and of groups 1 and 3.
        forecast_step(band, step, past, &forecast);
        UNROLLED for (int part = 0; part < PARTS; part++) {
            Bytes samples = learn(past, &forecast, step, part, band->rows[step].parts[part]);
            Bytes expected = forecast.expected.parts[part];
            Bytes symbols = trade_floor(past, expected, (samples - expected) ^ 128);
            tokens[0][part] = (Vector)choose_bytes(forecast.active[part], symbols, (Bytes){0});
            tokens[1][part] = (Vector)forecast.contexts.parts[part];
            trade_bits(&tokens[0][part], &tokens[1][part], 8, 0x00FF00FF);
        }
        CODED_GROUPS(group, band, first_step + step) UPWARDS(part, PARTS) {
            narrow(out, tokens[group % 2][part] >> 16 * (group / 2));
            out += WIDTH;
        }
    }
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
            Token *end = emit_tile(&band, &past, step, steps, tokens);
            tally_tokens(tokens, end - tokens, counts);
            tokens = end;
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

// The groups that are coded take turns among the states. Returns whose turn is next.
static unsigned decode_tile(Band *restrict band, Past *restrict past, int64_t first_step, int steps,
                            Decoder *restrict decoder, unsigned turn) {
    Table table = decoder->slots;
    uint16_t *next = decoder->next;
    for (int step = 0; step < steps && next <= decoder->end; step++) {
        Forecast forecast;
        Places places[GROUPS][PARTS];
        Vector *states[GROUPS] = {0}, slots[GROUPS][PARTS] = {0}, symbols[PARTS] = {0};
        forecast_step(band, step, past, &forecast);
        CODED_GROUPS(group, band, first_step + step) {
            states[group] = decoder->states + turn++ % GROUPS * PARTS;
            UPWARDS(part, PARTS) {
                Vector contexts = (Vector)forecast.contexts.parts[part] >> 8 * group & 0xFF;
                find_slots(&places[group][part], table, states[group][part], contexts);
            }
        }
        CODED_GROUPS(group, band, first_step + step) UPWARDS(part, PARTS) {
            slots[group][part] = LOOK_UP(table.entries, places[group][part].elements);
            symbols[part] |= (slots[group][part] & 0xFF) << 8 * group;
        }
        UPWARDS(part, PARTS) {
            Bytes expected = forecast.expected.parts[part];
            Bytes samples = trade_floor(past, expected, (Bytes)symbols[part]) + (expected ^ 128);
            band->rows[step].parts[part] = learn(past, &forecast, step, part, samples);
        }
        CODED_GROUPS(group, band, first_step + step) UPWARDS(part, PARTS) {
            Vector state = state_after(table, states[group][part], slots[group][part]);
            states[group][part] = refill(state, &next);
        }
    }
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
            turn = decode_tile(&band, &past, step, start_tile(&band, frame, step), decoder, turn);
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
