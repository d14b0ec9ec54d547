// Residuals of any size: a symbol for the magnitude, in the context of those before, then low bits.
//
// A column is cut into stretches, one in each lane.

#pragma once

#include "vector_rans.h"

enum {
    LEVELS = 1024,
    MAX_CONTEXTS = 12,
    RESIDUALS_PER_CONTEXT = 700, // Fewer would not pay for a table.
};

typedef struct {
    size_t n, steps;
    int lanes, vectors;
    int contexts, bounds[MAX_CONTEXTS]; // A context ends at the level before its bound.
    int bit_passes;                     // Low bits go 16 at a time.
    Vector *cells;                      // By step, then by lane.
} Stretches;

// More lanes hide more latency, and each costs a state.
static Stretches cut_stretches(size_t n) {
    int lanes = n < 8192 ? 16 : n < 32768 ? 32 : 64;
    return (Stretches){.n = n, .steps = (n + lanes - 1) / lanes, lanes, lanes / WIDTH};
}

// Copies one square between a column and the cells, value by value since it overhangs an edge.
INLINE void turn_edge(const Stretches *cut, int32_t *column, size_t step, int lane, bool to_cells) {
    for (size_t row = step; row < step + WIDTH && row < cut->steps; row++)
        for (int element = 0; element < WIDTH; element++) {
            Vector *cell = cut->cells + row * cut->vectors + lane / WIDTH;
            size_t at = (lane + element) * cut->steps + row;
            if (to_cells)
                (*cell)[element] = at < cut->n ? column[at] : 0;
            else if (at < cut->n)
                column[at] = (*cell)[element];
        }
}

INLINE void turn(const Stretches *cut, int32_t *column, bool to_cells) {
    size_t steps = cut->steps, vectors = cut->vectors;
    for (int lane = 0; lane < cut->lanes; lane += WIDTH)
        for (size_t step = 0; step < steps; step += WIDTH) {
            Vector square[WIDTH], *cells = cut->cells + step * vectors + lane / WIDTH;
            size_t first = lane * steps + step;
            if (step + WIDTH > steps || first + (WIDTH - 1) * steps + WIDTH > cut->n) {
                turn_edge(cut, column, step, lane, to_cells);
            } else if (to_cells) {
                for (int i = 0; i < WIDTH; i++)
                    memcpy(square + i, column + first + i * steps, sizeof(Vector));
                transpose(cells, vectors, square, 1);
            } else {
                transpose(square, 1, cells, vectors);
                for (int i = 0; i < WIDTH; i++)
                    memcpy(column + first + i * steps, square + i, sizeof(Vector));
            }
        }
}

// Codes below 8 are their own symbols. Above, there are four symbols for each power of two: the
// exponent and the top of the fraction, if the code were a float.
INLINE Vector symbol_of(Vector code) {
    Mask large = greater(code >> 24, splat(0));
    Vector exact = choose(large, code >> 8, code);
    Vector symbol = ((Vector)to_float(exact) >> 21) - choose(large, splat(4 * 120), splat(4 * 128));
    return choose(greater(splat(4), exact), code, symbol);
}

INLINE Vector low_bits_of(Vector symbol) {
    return maximum(symbol >> 2 & 31, splat(1)) - 1;
}
INLINE Vector level_after(Vector level, Vector symbol) {
    return (3 * level >> 2) + symbol;
}

INLINE Vector bits_in_pass(Vector low_bits, int pass) {
    return minimum(maximum(low_bits - 16 * pass, splat(0)), splat(16));
}

INLINE Vector context_at(const Stretches *cut, Vector level) {
    Vector context = splat(cut->contexts - 1);
    for (int bound = 0; bound < cut->contexts - 1; bound++)
        context += shift_signed(level - cut->bounds[bound], 31);
    return context;
}

// Turns the cells into codes, and notes each one's symbol and the level before it.
static void take_symbols(Stretches *cut, Token *symbols, uint16_t *levels) {
    Vector level[MAX_LANES / WIDTH] = {0}, largest = {0}, *cell = cut->cells;
    for (size_t step = 0, at = 0; step < cut->steps; step++)
        for (int vector = 0; vector < cut->vectors; vector++, cell++, at += WIDTH) {
            *cell = *cell << 1 ^ shift_signed(*cell, 31);
            Vector symbol = symbol_of(*cell);
            narrow(symbols + at, symbol);
            narrow(levels + at, level[vector]);
            level[vector] = level_after(level[vector], symbol);
            largest = maximum(largest, symbol);
        }
    Vector bits = low_bits_of(largest);
    cut->bit_passes = any(greater(bits, splat(0))) + any(greater(bits, splat(16)));
}

// Sets bounds that give each context about the same number of symbols.
static void choose_contexts(Stretches *cut, const uint16_t *levels) {
    uint32_t tally[LEVELS] = {0};
    size_t left = 0, held = 0;
    for (size_t i = 0; i < cut->n; i += cut->n / 2048 | 1, left++)
        tally[levels[i]]++;
    int wanted = clamp(cut->n / RESIDUALS_PER_CONTEXT, 1, MAX_CONTEXTS), bounds = 0;
    for (int level = 0; level < LEVELS && bounds + 1 < wanted; held += tally[level++])
        if (tally[level] && held * (wanted - bounds) >= left) {
            cut->bounds[bounds++] = level;
            left -= held;
            held = 0;
        }
    cut->contexts = bounds + 1;
}

static void write_stretches(const Stretches *cut, BitWriter *out) {
    write_bits(out, cut->bit_passes, 2);
    write_bits(out, cut->contexts - 1, 4);
    for (int bound = 0; bound < cut->contexts - 1; bound++)
        write_bits(out, cut->bounds[bound], 10);
}

static void read_stretches(BitReader *in, Stretches *cut) {
    cut->bit_passes = require_range(in, read_bits(in, 2), 0, 2);
    cut->contexts = require_range(in, read_bits(in, 4) + 1, 1, MAX_CONTEXTS);
    for (int bound = 0; bound < cut->contexts - 1; bound++)
        cut->bounds[bound] = read_bits(in, 10);
}

static void encode_cells(Stretches cut, const Token *tokens, const uint32_t *shares,
                         Encoder *encoder) {
    uint16_t *next = encoder->next;
    for (size_t step = cut.steps; step-- > 0;) {
        const Token *row = tokens + step * cut.lanes;
        for (int pass = cut.bit_passes - 1; pass >= 0; pass--)
            for (int vector = cut.vectors - 1; vector >= 0; vector--) {
                Vector bits = bits_in_pass(low_bits_of(widen(row + vector * WIDTH)), pass);
                Vector value = cut.cells[step * cut.vectors + vector] >> 16 * pass;
                encoder->states[vector] = put_bits(encoder->states[vector], value, bits, &next);
            }
        for (int vector = cut.vectors - 1; vector >= 0; vector--) {
            Vector share = gather(shares, widen(row + vector * WIDTH));
            encoder->states[vector] = put_symbol(encoder->states[vector], share, &next);
        }
    }
    encoder->next = next;
}

static bool encode_residuals(const int32_t *residuals, size_t n, BitWriter *out) {
    Stretches cut = cut_stretches(n);
    size_t cells = cut.steps * cut.lanes, most_words = 3 * cells + WORD_SLACK;
    Token *tokens;
    uint16_t *words;
    uint32_t *shares;
    Arena arena = {0};
    do {
        cut.cells = arena_take(&arena, Vector, cells / WIDTH);
        tokens = arena_take(&arena, Token, cells);
        words = arena_take(&arena, uint16_t, most_words);
        shares = arena_take(&arena, uint32_t, MAX_CONTEXTS *SYMBOLS);
    } while (!arena.memory && arena_open(&arena));
    if (!arena.memory)
        return false;

    uint16_t *levels = words + most_words - cells; // They are done with before any word is written.
    turn(&cut, (int32_t *)residuals, true);
    take_symbols(&cut, tokens, levels);
    choose_contexts(&cut, levels);
    for (size_t at = 0; at < cells; at += WIDTH)
        narrow(tokens + at, context_at(&cut, widen(levels + at)) << 8 | widen(tokens + at));
    write_stretches(&cut, out);
    write_tables(tokens, cells, cut.contexts, shares, out);

    Encoder encoder;
    start_encoder(&encoder, words + most_words);
    encode_cells(cut, tokens, shares, &encoder);
    finish_encoder(&encoder, cut.lanes, out);
    arena_close(&arena);
    return true;
}

static void decode_cells(Stretches cut, Decoder *decoder) {
    Vector level[MAX_LANES / WIDTH] = {0}, low_bits[MAX_LANES / WIDTH], *row = cut.cells;
    uint16_t *next = decoder->next;
    for (size_t step = 0; step < cut.steps && next <= decoder->end; step++, row += cut.vectors) {
        for (int vector = 0; vector < cut.vectors; vector++) {
            Vector context = context_at(&cut, level[vector]);
            Vector symbol = take_symbol(decoder->states + vector, decoder->slots, context, &next);
            level[vector] = level_after(level[vector], symbol);
            low_bits[vector] = low_bits_of(symbol);
            row[vector] = (symbol - 4 * low_bits[vector]) << low_bits[vector];
        }
        for (int pass = 0; pass < cut.bit_passes; pass++)
            for (int vector = 0; vector < cut.vectors; vector++) {
                Vector bits = bits_in_pass(low_bits[vector], pass);
                row[vector] |= take_bits(decoder->states + vector, bits, &next) << 16 * pass;
            }
        for (int vector = 0; vector < cut.vectors; vector++)
            row[vector] = row[vector] >> 1 ^ -(row[vector] & 1);
    }
    decoder->next = next;
}

static bool decode_residuals(BitReader *in, int32_t *residuals, size_t n) {
    Stretches cut = cut_stretches(n);
    read_stretches(in, &cut);
    Decoder decoder;
    Arena arena = {0};
    do {
        cut.cells = arena_take(&arena, Vector, cut.steps * cut.vectors);
        lay_out_decoder(&decoder, in, cut.contexts, &arena);
    } while (!arena.memory && arena_open(&arena));

    bool done = arena.memory && start_decoder(&decoder, in, cut.contexts, cut.lanes);
    if (done) {
        decode_cells(cut, &decoder);
        done = decoder_finished(&decoder, cut.lanes);
    }
    if (done)
        turn(&cut, residuals, false);
    arena_close(&arena);
    return done;
}
