#include "rans.h"

#include <math.h>
#include <stdlib.h>

// A table is stored as the square roots of its counts, whose sampling noise is the same at any
// size.
typedef uint16_t Roots[SYMBOLS];

enum { MAX_ROOT = 255, MAX_TABLE_BYTES = 3 * SYMBOLS };

static void take_roots(const uint32_t *counts, Roots roots) {
    uint32_t most = 1;
    for (int symbol = 0; symbol < SYMBOLS; symbol++)
        most = counts[symbol] > most ? counts[symbol] : most;
    float scale = fminf(0.6f, MAX_ROOT / sqrtf(most));
    for (int symbol = 0; symbol < SYMBOLS; symbol++)
        roots[symbol] =
            counts[symbol] ? clamp(sqrtf(counts[symbol]) * scale + 0.5f, 1, MAX_ROOT) : 0;
}

static void write_roots(const Roots roots, BitWriter *out) {
    for (int symbol = 0, previous = 0; symbol < SYMBOLS;) {
        write_gamma(out, fold_sign(roots[symbol] - previous));
        previous = roots[symbol++];
        if (previous == 0) {
            int first = symbol;
            while (symbol < SYMBOLS && roots[symbol] == 0)
                symbol++;
            write_gamma(out, symbol - first);
        }
    }
}

static void read_roots(BitReader *in, Roots roots) {
    memset(roots, 0, sizeof(Roots));
    for (size_t symbol = 0, previous = 0; symbol < SYMBOLS;) {
        previous = roots[symbol++] = (previous + unfold_sign(read_gamma(in))) & MAX_ROOT;
        if (previous == 0)
            symbol += read_gamma(in);
    }
}

// Gives every symbol that occurs a slot, and the commonest whatever rounding leaves over.
static void share_slots(const Roots roots, Share *shares) {
    uint32_t total = 0, present = 0, commonest = 0, counts[SYMBOLS], used = 0;
    for (int symbol = 0; symbol < SYMBOLS; symbol++) {
        total += roots[symbol] * roots[symbol];
        present += roots[symbol] > 0;
        commonest = roots[symbol] > roots[commonest] ? (uint32_t)symbol : commonest;
    }
    // Rounding the running sum, not each count, keeps the errors from adding up.
    uint64_t sum = 0, spare = SLOTS - present;
    for (int symbol = 0; symbol < SYMBOLS; symbol++) {
        counts[symbol] = 0;
        if (roots[symbol]) {
            sum += roots[symbol] * roots[symbol];
            counts[symbol] = 1 + sum * spare / total - used;
            used += counts[symbol] - 1;
        }
    }
    counts[commonest] += spare - used;
    for (int symbol = 0, first = 0; symbol < SYMBOLS; first += counts[symbol++])
        shares[symbol] = (Share){first, counts[symbol]};
}

size_t rans_bound(size_t n, int contexts) {
    return contexts * MAX_TABLE_BYTES + 16 + 4 * MAX_STATES + 2 * n;
}

static bool write_tables(const Token *tokens, size_t n, int contexts, Share *shares,
                         BitWriter *out) {
    // Two tallies, so that a run of one token does not wait on a single counter.
    size_t size = contexts * SYMBOLS;
    uint32_t *counts = calloc(2 * size, sizeof *counts);
    if (!counts)
        return false;
    for (size_t i = 0; i < n; i++)
        counts[2 * tokens[i] + (i & 1)]++;
    for (size_t token = 0; token < size; token++)
        counts[token] = counts[2 * token] + counts[2 * token + 1];
    for (int context = 0; context < contexts; context++) {
        Roots roots;
        take_roots(counts + context * SYMBOLS, roots);
        write_roots(roots, out);
        share_slots(roots, shares + context * SYMBOLS);
    }
    free(counts);
    return true;
}

// Codes the last token first, and fills memory downwards from `end`. Returns the first word.
static uint8_t *encode_backwards(const Token *tokens, size_t n, const Share *shares, int states,
                                 uint8_t *end) {
    uint32_t state[MAX_STATES];
    for (int turn = 0; turn < states; turn++)
        state[turn] = STATE_FLOOR;
    for (size_t i = n; i-- > 0;) {
        Share share = shares[tokens[i]];
        uint32_t x = state[i & (states - 1)];
        uint32_t spill = x >> (32 - PROBABILITY_BITS) >= share.count;
        memcpy(end - 2, &(uint16_t){x}, 2);
        end -= 2 * spill;
        x >>= 16 * spill;
        state[i & (states - 1)] = x + share.first + x / share.count * (SLOTS - share.count);
    }
    return memcpy(end - 4 * states, state, 4 * states);
}

bool rans_encode(const Token *tokens, size_t n, int contexts, int states, BitWriter *out) {
    uint8_t *end = out->next + rans_bound(n, contexts);
    Share *shares = malloc(contexts * SYMBOLS * sizeof *shares);
    bool done = shares && write_tables(tokens, n, contexts, shares, out);
    if (done) {
        uint8_t *words = encode_backwards(tokens, n, shares, states, end);
        size_t size = end - words;
        write_gamma(out, (size - 4 * states) / 2);
        align_writer(out);
        memmove(out->next, words, size);
        out->next += size;
    }
    free(shares);
    return done;
}

static void read_table(BitReader *in, Share *shares, uint8_t *symbol_at) {
    Roots roots;
    read_roots(in, roots);
    share_slots(roots, shares);
    for (int symbol = 0; symbol < SYMBOLS; symbol++)
        if (shares[symbol].count)
            memset(symbol_at + shares[symbol].first, symbol, shares[symbol].count);
}

bool rans_open(RansDecoder *decoder, BitReader *in, int contexts, int states) {
    // The words are copied beside the tables, with zeros after them for a batch that overruns.
    size_t share_bytes = contexts * SYMBOLS * sizeof(Share), padding_bytes = 2 * MAX_BATCH + 2;
    uint8_t *memory = malloc(share_bytes + contexts * SLOTS + in->size + padding_bytes);
    if (!memory)
        return false;
    decoder->shares = (Share *)memory;
    decoder->symbol_at = memory + share_bytes;
    for (int context = 0; context < contexts; context++)
        read_table(in, decoder->shares + context * SYMBOLS, decoder->symbol_at + context * SLOTS);

    size_t words = read_gamma(in), at = (in->position_bits + 7) / 8;
    in->position_bits = 8 * (at + 4 * states + 2 * words);
    if (overran(in)) {
        free(memory);
        return false;
    }
    uint16_t *copy = (uint16_t *)(decoder->symbol_at + contexts * SLOTS);
    memcpy(decoder->states, in->bytes + at, 4 * states);
    memcpy(copy, in->bytes + at + 4 * states, 2 * words);
    memset(copy + words, 0, padding_bytes);
    decoder->next = copy;
    decoder->end = copy + words;
    return true;
}

bool rans_close(RansDecoder *decoder, int states) {
    bool complete = decoder->next == decoder->end;
    for (int turn = 0; turn < states; turn++)
        complete &= decoder->states[turn] == STATE_FLOOR;
    free(decoder->shares);
    return complete;
}
