// Residuals of any size: a symbol for the magnitude, in the context of those before, then low bits.
//
// A column is cut into stretches, one in each lane.

#pragma once

#include "vector_bytes.h"
#include "vector_rans.h"

enum {
    PASSES_FIELD = 2, // The widths of a cut's fields, in bits.
    CONTEXTS_FIELD = 4,
    BOUND_FIELD = 8,
    GRADES = 256,
    MAX_CONTEXTS = 12,
    RESIDUALS_PER_CONTEXT = 700, // Fewer would not pay for a table.
};

typedef struct {
    size_t n, steps;
    int lanes, vectors;
    int contexts;
    uint8_t bounds[MAX_CONTEXTS]; // The last grade of each context.
    int bit_passes;               // Low bits go MAX_RAW_BITS at a time.
    Vector *cells;                // By step, then by lane.
} Stretches;

// More lanes hide more latency, and each costs a state.
static Stretches cut_stretches(size_t n) {
    int lanes = n < 8192 ? 16 : n < 32768 ? 32 : 64;
    Stretches cut = {.n = n, .steps = (n + lanes - 1) / lanes, lanes, .vectors = lanes / WIDTH};
    memset(cut.bounds, GRADES - 1, sizeof cut.bounds);
    return cut;
}

// Copies a square of values between a column and the cells. Past the column's end lie zeros.
INLINE void turn_square(const Stretches *cut, int32_t *column, int lane, size_t step,
                        bool to_cells) {
    Vector square[WIDTH], *cells = cut->cells + step * cut->vectors + lane / WIDTH;
    if (!to_cells)
        transpose(square, 1, cells, cut->vectors);
    UPWARDS(i, WIDTH) {
        size_t first = least((lane + i) * cut->steps + step, cut->n);
        void *from = to_cells ? (void *)(column + first) : square + i;
        void *to = to_cells ? (void *)(square + i) : column + first;
        if (first + WIDTH <= cut->n) {
            memcpy(to, from, sizeof(Vector));
        } else {
            if (to_cells)
                square[i] = splat(0);
            memcpy(to, from, (cut->n - first) * sizeof *column);
        }
    }
    if (to_cells)
        transpose(cells, cut->vectors, square, 1);
}

_Static_assert(FEW_RESIDUALS >= 16 * WIDTH, "a stretch is as long as a square");

// A stretch's last square overlaps the one before it.
INLINE void turn(const Stretches *cut, int32_t *column, bool to_cells) {
    for (int lane = 0; lane < cut->lanes; lane += WIDTH)
        for (size_t step = 0; step < cut->steps; step += WIDTH)
            turn_square(cut, column, lane, least(step, cut->steps - WIDTH), to_cells);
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

// A level as one byte. Only low levels need to be told from their neighbours.
INLINE Vector grade_of(Vector level) {
    return minimum(level, (level >> 2) + 48) & 0xFF;
}

INLINE Vector bits_in_pass(Vector low_bits, int pass) {
    Vector first = minimum(low_bits, splat(MAX_RAW_BITS));
    if (pass == 0)
        return first;
    return low_bits - first;
}

// Expands `call` once for each number of lanes, as a constant, so that the states get registers.
#define WITH_VECTORS(cut, vectors, call)                                                           \
    UPWARDS(doublings, 3) {                                                                        \
        const int vectors = (16 << doublings) / WIDTH;                                             \
        if ((cut)->lanes == 16 << doublings)                                                       \
            call;                                                                                  \
    }

// Turns the cells into codes. Each token gets its symbol, and a grade in place of its context.
INLINE void take_symbols(Stretches *cut, int vectors, Token *tokens) {
    Vector levels[MAX_LANES / WIDTH] = {0}, largest = {0}, *row = cut->cells;
    for (size_t left = cut->steps; left > 0; left--, row += vectors, tokens += vectors * WIDTH)
        UPWARDS(i, vectors) {
            Vector symbol = symbol_of(row[i] = row[i] << 1 ^ shift_signed(row[i], 31));
            narrow(tokens + i * WIDTH, grade_of(levels[i]) << 8 | symbol);
            levels[i] = level_after(levels[i], symbol);
            largest = maximum(largest, symbol);
        }
    Vector bits = low_bits_of(largest);
    cut->bit_passes = any(greater(bits, splat(0))) + any(greater(bits, splat(MAX_RAW_BITS)));
}

// Sets bounds that give each context about the same number of symbols.
static void choose_contexts(Stretches *cut, const Token *tokens) {
    uint32_t tally[GRADES] = {0};
    size_t left = 0, held = 0;
    for (size_t i = 0, stride = cut->n / 2048 | 1; i < cut->n; i += stride, left++)
        tally[tokens[i] >> 8]++;
    int wanted = clamp(cut->n / RESIDUALS_PER_CONTEXT, 1, MAX_CONTEXTS), bounds = 0;
    for (int grade = 0; grade < GRADES && bounds + 1 < wanted; held += tally[grade++])
        if (tally[grade] && held * (wanted - bounds) >= left) {
            cut->bounds[bounds++] = grade - 1;
            left -= held;
            held = 0;
        }
    cut->contexts = bounds + 1;
}

// Rewrites whole vectors, so there must be room for one more after the tokens.
static void grades_to_contexts(const Stretches *cut, Token *tokens, size_t n) {
    Bytes bounds[MAX_CONTEXTS], in_high_byte = (Bytes)splat(0x01000100);
    for (int bound = 0; bound < MAX_CONTEXTS; bound++)
        bounds[bound] = splat_byte(cut->bounds[bound] ^ 128);
    for (Vector *pairs = (Vector *)tokens; pairs < (Vector *)(tokens + n); pairs++) {
        Bytes grades = (Bytes)*pairs ^ 128, done = (Bytes)(*pairs & 0x00FF00FF);
        UPWARDS(bound, MAX_CONTEXTS - 1) {
            done = add_where(above(grades, bounds[bound]), done, in_high_byte);
        }
        *pairs = (Vector)done;
    }
}

static void write_stretches(const Stretches *cut, BitWriter *out) {
    write_bits(out, cut->bit_passes, PASSES_FIELD);
    write_bits(out, cut->contexts - 1, CONTEXTS_FIELD);
    for (int bound = 0; bound < cut->contexts - 1; bound++)
        write_bits(out, cut->bounds[bound], BOUND_FIELD);
}

static void read_stretches(BitReader *in, Stretches *cut) {
    cut->bit_passes = require_range(in, read_bits(in, PASSES_FIELD), 0, 2);
    cut->contexts = require_range(in, read_bits(in, CONTEXTS_FIELD) + 1, 1, MAX_CONTEXTS);
    for (int bound = 0; bound < cut->contexts - 1; bound++)
        cut->bounds[bound] = read_bits(in, BOUND_FIELD);
}

INLINE void encode_cells(Stretches cut, int vectors, const Token *tokens, Encoder *encoder) {
    Vector states[MAX_LANES / WIDTH];
    uint16_t *next = encoder->next;
    Table shares = encoder->shares;
    const int batch = vectors < BATCH ? vectors : BATCH;
    UPWARDS(i, vectors) states[i] = encoder->states[i];
    for (size_t step = cut.steps; step-- > 0;) {
        const Token *row = tokens + step * vectors * WIDTH;
        DOWNWARDS(pass, 2) if (pass < cut.bit_passes) DOWNWARDS(i, vectors) {
            Vector bits = bits_in_pass(low_bits_of(widen(row + i * WIDTH)), pass);
            Vector value = cut.cells[step * vectors + i] >> MAX_RAW_BITS * pass;
            states[i] = put_bits(states[i], value, bits, &next);
        }
        for (int first = vectors - batch; first >= 0; first -= batch)
            put_symbols(states + first, row + first * WIDTH, batch, shares, &next);
    }
    UPWARDS(i, vectors) encoder->states[i] = states[i];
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
        tokens = arena_take(&arena, Token, cells + 2 * WIDTH);
        words = arena_take(&arena, uint16_t, most_words);
        shares = arena_take(&arena, uint32_t, MAX_CONTEXTS *SYMBOLS);
    } while (!arena.memory && arena_open(&arena));
    if (!arena.memory)
        return false;

    turn(&cut, (int32_t *)residuals, true);
    WITH_VECTORS(&cut, vectors, take_symbols(&cut, vectors, tokens));
    choose_contexts(&cut, tokens);
    grades_to_contexts(&cut, tokens, cells);
    write_stretches(&cut, out);
    memset(shares, 0, cut.contexts * SYMBOLS * sizeof *shares);
    tally_tokens(tokens, cells, shares);

    Encoder encoder;
    start_encoder(&encoder, shares, cut.contexts, words + most_words, out);
    WITH_VECTORS(&cut, vectors, encode_cells(cut, vectors, tokens, &encoder));
    finish_encoder(&encoder, cut.lanes, out);
    arena_close(&arena);
    return true;
}

// Each byte of an element meets another bound, and a product adds the four bytes up.
INLINE Vector context_of_level(const Bytes *bounds, Vector level) {
    Bytes grades = (Bytes)(grade_of(level) * 0x01010101) ^ 128, passed = {0};
    UPWARDS(i, MAX_CONTEXTS / 4) {
        passed = add_where(above(grades, bounds[i]), passed, splat_byte(1));
    }
    return (Vector)passed * 0x01010101 >> 24;
}

INLINE void decode_cells(Stretches cut, int vectors, Decoder *decoder) {
    Vector states[MAX_LANES / WIDTH], levels[MAX_LANES / WIDTH] = {0}, *row = cut.cells;
    Bytes bounds[MAX_CONTEXTS / 4];
    UPWARDS(i, MAX_CONTEXTS / 4) {
        uint32_t four;
        memcpy(&four, cut.bounds + 4 * i, sizeof four);
        bounds[i] = (Bytes)splat(four) ^ 128;
    }
    Table table = decoder->slots;
    uint16_t *next = decoder->next;
    UPWARDS(i, vectors) states[i] = decoder->states[i];
    for (size_t step = 0; step < cut.steps && next <= decoder->end; step++, row += vectors) {
        Places places[MAX_LANES / WIDTH];
        Vector slots[MAX_LANES / WIDTH], low_bits[MAX_LANES / WIDTH], codes[MAX_LANES / WIDTH];
        UPWARDS(i, vectors) {
            find_slots(places + i, table, states[i], context_of_level(bounds, levels[i]));
        }
        UPWARDS(i, vectors) slots[i] = LOOK_UP(table.entries, places[i].elements);
        UPWARDS(i, vectors) states[i] = refill(state_after(table, states[i], slots[i]), &next);
        UPWARDS(i, vectors) {
            Vector symbol = slots[i] & 0xFF;
            levels[i] = level_after(levels[i], symbol);
            low_bits[i] = low_bits_of(symbol);
            codes[i] = (symbol - 4 * low_bits[i]) << low_bits[i];
        }
        UPWARDS(pass, 2) if (pass < cut.bit_passes) UPWARDS(i, vectors) {
            Vector bits = bits_in_pass(low_bits[i], pass);
            codes[i] |= take_bits(states + i, bits, &next) << MAX_RAW_BITS * pass;
        }
        UPWARDS(i, vectors) row[i] = codes[i] >> 1 ^ -(codes[i] & 1);
    }
    UPWARDS(i, vectors) decoder->states[i] = states[i];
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
        WITH_VECTORS(&cut, vectors, decode_cells(cut, vectors, &decoder));
        done = decoder_finished(&decoder, cut.lanes);
    }
    if (done)
        turn(&cut, residuals, false);
    arena_close(&arena);
    return done;
}
