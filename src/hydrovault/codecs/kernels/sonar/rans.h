// The entropy coder: static rANS (Duda) with one table of frequencies for each context.
//
// Symbols take turns among several states, so that the processor overlaps their work.
#pragma once

#include "sonar.h"

enum {
    SYMBOLS = 256,
    PROBABILITY_BITS = 12,
    SLOTS = 1 << PROBABILITY_BITS,
    STATE_FLOOR = 1 << 16,
    MAX_STATES = 16,
    MAX_BATCH = 64, // The most symbols between two calls of `rans_intact`.
};

// A context in the high byte and a symbol in the low one.
typedef uint16_t Token;

// The slots of one symbol.
typedef struct {
    uint16_t first, count;
} Share;

typedef struct {
    uint32_t states[MAX_STATES];
    const uint16_t *next, *end;
    uint8_t *symbol_at; // By context and slot.
    Share *shares;      // By token. Owns the decoder's memory.
} RansDecoder;

size_t rans_bound(size_t n, int contexts);
bool rans_encode(const Token *tokens, size_t n, int contexts, int states, BitWriter *out);

// Leaves `in` after the stream. Every decoder that opens must be closed.
bool rans_open(RansDecoder *decoder, BitReader *in, int contexts, int states);
// True if the stream ended exactly as an encoder begins it.
bool rans_close(RansDecoder *decoder, int states);

INLINE bool rans_intact(const RansDecoder *decoder) {
    return decoder->next <= decoder->end;
}

INLINE unsigned rans_decode(RansDecoder *decoder, unsigned turn, unsigned context) {
    uint32_t state = decoder->states[turn], slot = state & (SLOTS - 1);
    unsigned symbol = decoder->symbol_at[context * SLOTS + slot];
    Share share = decoder->shares[context * SYMBOLS + symbol];
    state = share.count * (state >> PROBABILITY_BITS) + slot - share.first;
    // Arithmetic, not a branch, which would be mispredicted for one symbol in three.
    uint32_t refill = state < STATE_FLOOR;
    decoder->states[turn] = state << (refill * 16) | (*decoder->next & -refill);
    decoder->next += refill;
    return symbol;
}
