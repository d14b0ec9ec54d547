// A table is stored as the square roots of its counts, whose sampling noise is the same at any
// size.

#include "sonar.h"

typedef uint32_t Roots[SYMBOLS];

enum { MAX_ROOT = 255 };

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
        write_exp_golomb(out, zigzag(roots[symbol] - previous), 0);
        previous = roots[symbol++];
        if (previous == 0) {
            int first = symbol;
            while (symbol < SYMBOLS && roots[symbol] == 0)
                symbol++;
            write_exp_golomb(out, symbol - first, 0);
        }
    }
}

static void read_roots(BitReader *in, Roots roots) {
    memset(roots, 0, sizeof(Roots));
    for (int64_t symbol = 0, previous = 0; symbol < SYMBOLS;) {
        previous = require_range(in, previous + unzigzag(read_exp_golomb(in, 0)), 0, MAX_ROOT);
        roots[symbol++] = previous;
        if (previous == 0)
            symbol += require_range(in, read_exp_golomb(in, 0), 0, SYMBOLS - symbol);
    }
}

// Gives every symbol that occurs one slot, and its part of the others. Rounding the running sum,
// not each part, makes them add up.
static void share_slots(const Roots roots, uint32_t *shares) {
    uint64_t total = 0, spare = SLOTS, sum = 0;
    for (int symbol = 0; symbol < SYMBOLS; symbol++) {
        total += roots[symbol] * roots[symbol];
        spare -= roots[symbol] > 0;
    }
    for (uint32_t symbol = 0, first = 0, present = 0; symbol < SYMBOLS; symbol++) {
        sum += roots[symbol] * roots[symbol];
        uint32_t stop = roots[symbol] ? ++present + sum * spare / total : first;
        shares[symbol] = first << 16 | (stop - first);
        first = stop;
    }
    if (total == 0)
        shares[0] = SLOTS;
}

void tally_tokens(const Token *tokens, size_t n, uint32_t *shares) {
#pragma GCC unroll 8
    for (size_t i = 0; i < n; i++)
        shares[tokens[i]]++;
}

void write_tables(uint32_t *shares, int contexts, BitWriter *out) {
    for (int context = 0; context < contexts; context++) {
        Roots roots;
        take_roots(shares + context * SYMBOLS, roots);
        write_roots(roots, out);
        share_slots(roots, shares + context * SYMBOLS);
    }
}

void read_table(BitReader *in, uint32_t *shares) {
    Roots roots;
    read_roots(in, roots);
    share_slots(roots, shares);
}
