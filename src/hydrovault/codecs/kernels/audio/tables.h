// The fixed distributions that residuals are coded under: one for each shape and level of scale.

#pragma once

#include <stdint.h>

enum {
    PROBABILITY_BITS = 12,
    SLOTS = 1 << PROBABILITY_BITS,
    STATE_FLOOR = 1 << 16,

    TAILS = 6, // from heavy to Gaussian
    SHAPES = 2 * TAILS,

    // Levels are a quarter of an octave apart. Those beyond the last reuse the top octave of
    // tables, and send one more low bit plainly for each octave.
    LEVELS = 28,
    TOP_OCTAVE = LEVELS - 4,
    IDLE_LEVEL = LEVELS, // certain of zero, so a lane past its end neither reads nor writes

    SYMBOLS = 256,
    ZERO_SYMBOL = 128,
    ESCAPE_SYMBOL = SYMBOLS - 1,
    ESCAPE_WIDTH_BITS = 5,
};

// The first TAILS shapes are symmetric. The others lean towards +1/4, where a residual lies on
// average once its sign is turned towards the fraction that rounding took from the prediction.
static inline int shape_of(int tail, int leaning) {
    return tail + TAILS * leaning;
}

// For the encoder, by level * SYMBOLS + symbol: frequency << 16 | first slot. A symbol without a
// slot has the escape's entry, and this flag.
#define ESCAPE_FLAG 0x80000000u
const uint32_t *symbol_table(int shape);

// For the decoder, by level * SLOTS + slot: (symbol - ZERO_SYMBOL) << 24 | (frequency - 1) << 12 |
// the slot's rank among those of its symbol. Built on first use; NULL if memory has run out.
const uint32_t *slot_table(int shape);

// Call once, before either of the above.
void prepare_tables(void);
