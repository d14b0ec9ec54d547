// The entropy coder: static rANS (Duda), with one state in each lane and one stream of words.
//
// An encoder takes its symbols last first, and fills memory downwards. A symbol is a long chain of
// operations, so callers take several vectors through it together, a stage at a time.

#pragma once

#include "sonar.h"
#include "vector_helpers.h"

enum {
    STATE_BITS = 31, // Vectors compare and convert signed numbers only.
    STATE_FLOOR = 1 << (STATE_BITS - 16),
    MAX_RAW_BITS = STATE_BITS - 16,
    MAX_LANES = 64,
    BATCH = 4,
    // The most words that a decoder may take, or a vector touch, between two checks of its place.
    WORD_SLACK = 4 * MAX_LANES,
};

typedef struct {
    uint32_t *entries;
    int precision;
} Table;

typedef struct {
    Vector states[MAX_LANES / WIDTH];
    uint16_t *next, *end;
    Table shares; // By token.
} Encoder;

// Writes the tables. `counts` has those of the tokens, and becomes the encoder's shares.
INLINE void start_encoder(Encoder *encoder, uint32_t *counts, int contexts, uint16_t *end,
                          BitWriter *out) {
    encoder->shares = (Table){counts, write_tables(counts, contexts, out)};
    for (int vector = 0; vector < MAX_LANES / WIDTH; vector++)
        encoder->states[vector] = splat(STATE_FLOOR);
    encoder->next = encoder->end = end;
}

INLINE Vector make_room(Vector state, Mask full, uint16_t **next) {
    push_words(state, full, next);
    return choose(full, state >> 16, state);
}

// Takes up to BATCH vectors. It reads all their tokens before it writes a word.
INLINE void put_symbols(Vector *states, const Token *tokens, int vectors, Table shares,
                        uint16_t **next) {
    Vector state[BATCH], size[BATCH], first[BATCH], quotient[BATCH], remainder[BATCH];
    FloatVector inverse[BATCH];
    DOWNWARDS(i, vectors) {
        Vector share = LOOK_UP(shares.entries, tokens + i * WIDTH);
        size[i] = share & 0xFFFF, first[i] = share >> 16;
        // Vectors cannot divide integers. A quotient has 20 bits, and this gives it or one less.
        inverse[i] = (1 - 0x1p-22f) / to_float(size[i]);
    }
    DOWNWARDS(i, vectors) {
        Mask full = greater(states[i] >> (STATE_BITS - shares.precision), size[i] - 1);
        state[i] = make_room(states[i], full, next);
    }
    DOWNWARDS(i, vectors) quotient[i] = from_float(to_float(state[i]) * inverse[i]);
    DOWNWARDS(i, vectors) remainder[i] = state[i] - quotient[i] * size[i];
    DOWNWARDS(i, vectors) {
        Vector slot = first[i] + remainder[i];
        states[i] =
            (quotient[i] << shares.precision) + choose(greater(size[i], remainder[i]), slot,
                                                       slot + ((1 << shares.precision) - size[i]));
    }
}

// Up to MAX_RAW_BITS in each lane, as they are.
INLINE Vector put_bits(Vector state, Vector value, Vector bits, uint16_t **next) {
    state = make_room(state, greater(state >> (STATE_BITS - bits), splat(0)), next);
    return state << bits | (value & ~(splat(-1) << bits));
}

static void write_bytes(BitWriter *out, const void *bytes, size_t size) {
    size_t at = bytes_written(out);
    if (at + size <= out->capacity)
        memcpy(out->data + at, bytes, size);
    out->position = 8 * (at + size);
}

static void finish_encoder(const Encoder *encoder, int lanes, BitWriter *out) {
    write_bytes(out, encoder->states, 4 * lanes);
    write_bytes(out, encoder->next, 2 * (encoder->end - encoder->next));
}

typedef struct {
    Vector states[MAX_LANES / WIDTH];
    uint16_t *next, *end;
    Table slots; // By context, then by slot.
    uint16_t *words;
} Decoder;

static void lay_out_decoder(Decoder *decoder, const BitReader *in, int contexts, Arena *arena) {
    decoder->slots.entries = arena_take(arena, uint32_t, (contexts << FINE) + WIDTH);
    decoder->words = arena_take(arena, uint16_t, in->size / 2 + WORD_SLACK);
}

// Each slot holds its place in its share << 20 | the size of that - 1 << 8 | the symbol. A share's
// last vector may overrun into slots that are yet to be filled.
static void fill_slots(const uint32_t *shares, uint32_t *slots) {
    Vector places;
    for (int element = 0; element < WIDTH; element++)
        places[element] = element << 20;
    for (uint32_t symbol = 0; symbol < SYMBOLS; symbol++) {
        uint32_t first = shares[symbol] >> 16, size = shares[symbol] & 0xFFFF;
        for (uint32_t place = 0; place < size; place += WIDTH) {
            Vector filling = places + (place << 20 | (size - 1) << 8 | symbol);
            memcpy(slots + first + place, &filling, sizeof filling);
        }
    }
}

// Takes the rest of `in`. The words are copied, so that zeros can follow them.
static bool start_decoder(Decoder *decoder, BitReader *in, int contexts, int lanes) {
    int precision = decoder->slots.precision = read_precision(in);
    for (int context = 0; context < contexts; context++) {
        uint32_t shares[SYMBOLS];
        read_table(in, precision, shares);
        fill_slots(shares, decoder->slots.entries + (context << precision));
    }
    size_t first = bytes_read(in) + 4 * lanes;
    if (in->failed || first > in->size || (in->size - first) % 2)
        return false;
    size_t words = (in->size - first) / 2;
    memcpy(decoder->states, in->data + bytes_read(in), 4 * lanes);
    memcpy(decoder->words, in->data + first, 2 * words);
    memset(decoder->words + words, 0, 2 * WORD_SLACK);
    decoder->next = decoder->words;
    decoder->end = decoder->words + words;
    return true;
}

// The stages of taking a symbol: find_slots, LOOK_UP, which gives it in the low byte, state_after
// and refill.

INLINE void find_slots(Places *places, Table slots, Vector state, Vector context) {
    set_places(places, context << slots.precision | (state & ((1 << slots.precision) - 1)));
}

INLINE Vector state_after(Table slots, Vector state, Vector slot) {
    return ((slot >> 8 & 0xFFF) + 1) * (state >> slots.precision) + (slot >> 20);
}

INLINE Vector refill(Vector state, uint16_t **next) {
    return pull_words(state, greater(splat(STATE_FLOOR), state), next);
}

INLINE Vector take_bits(Vector *state, Vector bits, uint16_t **next) {
    Vector value = *state & ~(splat(-1) << bits);
    *state = refill(*state >> bits, next);
    return value;
}

// Whether the stream ended exactly as an encoder begins it.
static bool decoder_finished(const Decoder *decoder, int lanes) {
    bool finished = decoder->next == decoder->end;
    for (int lane = 0; lane < lanes; lane++)
        finished &= decoder->states[lane / WIDTH][lane % WIDTH] == STATE_FLOOR;
    return finished;
}
