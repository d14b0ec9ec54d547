// The shapes are Student's t, (1 + x^2 / w^2)^-p. With p a power of two that takes one division
// and a few squarings, so every machine builds the same tables from integers alone.

#include "tables.h"

#include <stdatomic.h>
#include <stdlib.h>

// Squarings, and w^2 in units of the squared mean magnitude, times 16.
static const struct {
    int squarings;
    uint64_t spread;
} tails[TAILS] = {{1, 39}, {2, 139}, {3, 340}, {4, 741}, {5, 1545}, {7, 6370}};

static uint32_t symbol_tables[SHAPES][(LEVELS + 1) * SYMBOLS];
static _Atomic(uint32_t *) slot_tables[SHAPES];

// The mean magnitude in the middle of a level, in units of 1/512.
static uint64_t level_magnitude(int level) {
    return ((uint64_t)(9 + 2 * (level % 4)) << (level / 4 + 2)) - 32;
}

static uint64_t density(int shape, int level, int symbol) {
    // Rounding to integers hides part of a narrow distribution's width from the mean magnitude.
    const uint64_t hidden_width = shape < TAILS ? 170 : 115;
    uint64_t magnitude = level_magnitude(level);
    uint64_t spread =
        tails[shape % TAILS].spread * (magnitude * magnitude + hidden_width * hidden_width) >> 10;
    int64_t distance = 64 * (symbol - ZERO_SYMBOL) - (shape < TAILS ? 0 : 16);
    uint64_t value = (spread << 30) / (spread + (uint64_t)(distance * distance));
    for (int i = 0; i < tails[shape % TAILS].squarings; i++)
        value = value * value >> 30;
    return value;
}

// Symbols too rare for half a slot share the escape's. Zero takes up the rounding error.
static void share_slots(int shape, int level, int frequency[SYMBOLS]) {
    uint64_t densities[SYMBOLS], total = 0, rare = 0;
    for (int symbol = 0; symbol < ESCAPE_SYMBOL; symbol++)
        total += densities[symbol] = density(shape, level, symbol);
    int left = SLOTS;
    for (int symbol = 0; symbol < ESCAPE_SYMBOL; symbol++) {
        left -= frequency[symbol] = (int)((densities[symbol] * SLOTS + total / 2) / total);
        rare += frequency[symbol] ? 0 : densities[symbol];
    }
    left -= frequency[ESCAPE_SYMBOL] = 1 + (int)(rare * SLOTS / total);
    frequency[ZERO_SYMBOL] += left;
}

static void build_level(int shape, int level, uint32_t entries[SYMBOLS]) {
    int frequency[SYMBOLS] = {0};
    if (level == 0 || level == IDLE_LEVEL) {
        frequency[ESCAPE_SYMBOL] = level == 0; // digital silence is all but free
        frequency[ZERO_SYMBOL] = SLOTS - frequency[ESCAPE_SYMBOL];
    } else {
        share_slots(shape, level, frequency);
    }
    uint32_t escape =
        ESCAPE_FLAG | frequency[ESCAPE_SYMBOL] << 16 | (SLOTS - frequency[ESCAPE_SYMBOL]);
    for (int symbol = 0, slot = 0; symbol < SYMBOLS; slot += frequency[symbol++]) {
        int has_slots = symbol != ESCAPE_SYMBOL && frequency[symbol];
        entries[symbol] = has_slots ? (uint32_t)(frequency[symbol] << 16 | slot) : escape;
    }
}

void prepare_tables(void) {
    for (int shape = 0; shape < SHAPES; shape++)
        for (int level = 0; level <= LEVELS; level++)
            build_level(shape, level, &symbol_tables[shape][level * SYMBOLS]);
}

const uint32_t *symbol_table(int shape) {
    return symbol_tables[shape];
}

static void invert_level(const uint32_t entries[SYMBOLS], uint32_t *slots) {
    for (uint32_t symbol = 0; symbol < SYMBOLS; symbol++) {
        if (symbol != ESCAPE_SYMBOL && entries[symbol] & ESCAPE_FLAG)
            continue;
        uint32_t frequency = (entries[symbol] & ~ESCAPE_FLAG) >> 16;
        for (uint32_t rank = 0; rank < frequency; rank++)
            *slots++ = (symbol - ZERO_SYMBOL) << 24 | (frequency - 1) << 12 | rank;
    }
}

// Threads that race here each build a table, and one is kept. A lock would not survive a fork.
const uint32_t *slot_table(int shape) {
    uint32_t *published = atomic_load(&slot_tables[shape]);
    if (published)
        return published;
    uint32_t *table = malloc(sizeof *table * (LEVELS + 1) * SLOTS);
    if (!table)
        return NULL;
    for (int level = 0; level <= LEVELS; level++)
        invert_level(&symbol_tables[shape][level * SYMBOLS], &table[level * SLOTS]);
    if (atomic_compare_exchange_strong(&slot_tables[shape], &published, table))
        return table;
    free(table);
    return published;
}
