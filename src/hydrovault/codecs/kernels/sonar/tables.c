// A table is stored as the square roots of its counts, whose sampling noise is the same at any
// size.

#include "sonar.h"

typedef uint32_t Roots[SYMBOLS];

enum {
    MAX_ROOT = 255,
    USUAL_SYMBOL_BITS = 5, // Roughly, of any but a context's commonest.
    TOLERABLE_LOSS = 150,  // One bit in so many.
};

// Every symbol that occurs gets one slot anyway, so that much comes off its count.
static void take_roots(const uint32_t *counts, int precision, Roots roots) {
    uint32_t most = 1, total = 0;
    for (int symbol = 0; symbol < SYMBOLS; symbol++) {
        most = counts[symbol] > most ? counts[symbol] : most;
        total += counts[symbol];
    }
    float scale = fminf(0.6f, MAX_ROOT / sqrtf(most)), per_slot = ldexpf(total, -precision);
    for (int symbol = 0; symbol < SYMBOLS; symbol++) {
        float beyond = counts[symbol] - per_slot;
        roots[symbol] =
            beyond > 0 ? clamp(sqrtf(beyond) * scale + 0.5f, 1, MAX_ROOT) : counts[symbol] > 0;
    }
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
static void share_slots(const Roots roots, int precision, uint32_t *shares) {
    uint64_t total = 0, spare = 1 << precision, sum = 0;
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
        shares[0] = 1 << precision;
}

// Coarse tables decode a fifth faster, since they stay in the cache. But a rare symbol takes a
// whole slot from the others, which matters where those are nearly free.
static int choose_precision(const uint32_t *counts, int contexts) {
    uint64_t coded_bits = 0, lost_bits = 0;
    for (int context = 0; context < contexts; context++, counts += SYMBOLS) {
        uint32_t total = 0, most = 0, rare = 0;
        for (int symbol = 0; symbol < SYMBOLS; symbol++) {
            total += counts[symbol];
            most = counts[symbol] > most ? counts[symbol] : most;
        }
        for (int symbol = 0; symbol < SYMBOLS; symbol++)
            rare += counts[symbol] > 0 && counts[symbol] <= total >> COARSE;
        coded_bits += (uint64_t)(total - most) * USUAL_SYMBOL_BITS;
        lost_bits += (uint64_t)total * rare >> FINE;
    }
    return lost_bits * TOLERABLE_LOSS > coded_bits ? FINE : COARSE;
}

int write_tables(uint32_t *shares, int contexts, BitWriter *out) {
    int precision = choose_precision(shares, contexts);
    write_bits(out, precision - COARSE, 1);
    for (int context = 0; context < contexts; context++, shares += SYMBOLS) {
        Roots roots;
        take_roots(shares, precision, roots);
        write_roots(roots, out);
        share_slots(roots, precision, shares);
    }
    return precision;
}

int read_precision(BitReader *in) {
    return COARSE + read_bits(in, 1);
}

void read_table(BitReader *in, int precision, uint32_t *shares) {
    Roots roots;
    read_roots(in, roots);
    share_slots(roots, precision, shares);
}
