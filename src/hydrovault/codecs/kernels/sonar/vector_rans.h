// The entropy coder: static rANS (Duda), with one state in each lane and one stream of words.
//
// An encoder takes its symbols last first, and fills memory downwards.

#pragma once

#include "sonar.h"
#include "vector.h"

enum {
    STATE_FLOOR = 1 << 16,
    MAX_LANES = 64,
    // The most words that a decoder may take, or a vector touch, between two checks of its place.
    WORD_SLACK = 4 * MAX_LANES,
};

typedef uint16_t NarrowVector __attribute__((vector_size(2 * WIDTH), aligned(2), may_alias));

INLINE Vector widen(const uint16_t *values) {
    return __builtin_convertvector(*(const NarrowVector *)values, Vector);
}

INLINE void narrow(uint16_t *values, Vector v) {
    *(NarrowVector *)values = __builtin_convertvector(v, NarrowVector);
}

typedef struct {
    Vector states[MAX_LANES / WIDTH];
    uint16_t *next, *end;
} Encoder;

INLINE void start_encoder(Encoder *encoder, uint16_t *end) {
    for (int vector = 0; vector < MAX_LANES / WIDTH; vector++)
        encoder->states[vector] = splat(STATE_FLOOR);
    encoder->next = encoder->end = end;
}

INLINE Vector make_room(Vector state, Mask full, uint16_t **next) {
    push_words(state, full, next);
    return choose(full, state >> 16, state);
}

INLINE Vector put_symbol(Vector state, Vector share, uint16_t **next) {
    Vector size = share & 0xFFFF;
    state = make_room(state, greater(state >> (32 - PROBABILITY_BITS), size - 1), next);
    // Vectors cannot divide integers. The quotient has 20 bits, so floats miss it by one at most.
    Vector quotient = from_float(2 * to_float(state >> 1) / to_float(size));
    Vector remainder = state - quotient * size;
    quotient =
        choose(greater(remainder, size - 1), quotient + 1, quotient + shift_signed(remainder, 31));
    return state + (share >> 16) + quotient * (SLOTS - size);
}

// Up to 16 bits in each lane, as they are.
INLINE Vector put_bits(Vector state, Vector value, Vector bits, uint16_t **next) {
    state = make_room(state, greater(state >> 16 >> (16 - bits), splat(0)), next);
    return state << bits | (value & ((splat(1) << bits) - 1));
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
    uint32_t *slots;
    uint16_t *words;
} Decoder;

static void lay_out_decoder(Decoder *decoder, const BitReader *in, int contexts, Arena *arena) {
    decoder->slots = arena_take(arena, uint32_t, contexts *SLOTS);
    decoder->words = arena_take(arena, uint16_t, in->size / 2 + WORD_SLACK);
}

// Takes the rest of `in`. The words are copied, so that zeros can follow them.
static bool start_decoder(Decoder *decoder, BitReader *in, int contexts, int lanes) {
    read_tables(in, contexts, decoder->slots);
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

INLINE Vector refill(Vector state, uint16_t **next) {
    return pull_words(state, greater(splat(1), state >> 16), next);
}

INLINE Vector take_symbol(Vector *state, const uint32_t *slots, Vector context, uint16_t **next) {
    Vector slot = gather(slots, context << PROBABILITY_BITS | (*state & (SLOTS - 1)));
    *state = refill(((slot >> 8 & 0xFFF) + 1) * (*state >> PROBABILITY_BITS) + (slot >> 20), next);
    return slot & 0xFF;
}

INLINE Vector take_bits(Vector *state, Vector bits, uint16_t **next) {
    Vector value = *state & ((splat(1) << bits) - 1);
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
