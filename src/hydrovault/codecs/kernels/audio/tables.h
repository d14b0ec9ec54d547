// The fixed distributions that codes are sent under: one for each shape and level of scale.
//
// A symbol stands for two codes at once, which halves the table look-ups and the rANS steps. It is
// a square in the plane of the two: small where they are likely, and larger further out. Plain bits
// say where in the square they lie.

#pragma once

#include <stdint.h>

enum {
    PROBABILITY_BITS = 12,
    SLOTS = 1 << PROBABILITY_BITS,

    TAILS = 6, // from heavy to Gaussian
    SHAPES = 2 * TAILS,

    // Levels are a quarter of an octave apart. Those beyond the last reuse the top octave of
    // tables, and send one more low bit of each code plainly for each octave.
    LEVELS = 25,
    TOP_OCTAVE = LEVELS - 4,
    IDLE_LEVEL = LEVELS, // certain of zeros, so a lane past its end neither reads nor writes

    PLANE_BITS = 5, // squares cover this many bits of each code; the escape covers the rest
    BEYOND_PLANE = 1 << 2 * PLANE_BITS,
    POINTS = BEYOND_PLANE + 16, // a whole number of cache lines

    ESCAPE_SYMBOL = 255,
    ESCAPE_WIDTH_BITS = 5,
};

// The first TAILS shapes are for predictions that are whole numbers, so that errors of 1 and -1
// are equally likely. The others are for the usual case, in which each code is rarer than the last.
static inline int shape_of(int tail, int leaning) {
    return tail + TAILS * leaning;
}

// For the encoder, by level * POINTS + (second << PLANE_BITS | first): frequency << 17 | the
// square's size << 12 | first slot. A point in no square has the escape's entry, and this flag.
#define ESCAPE_FLAG 0x80000000u
const uint32_t *point_table(int shape);

// For the decoder, by level * SLOTS + slot: symbol << 24 | (frequency - 1) << 12 | the slot's rank
// among those of its symbol. A symbol is first << 5 | second << 2 | size, for the square of side
// 2^size whose corner is at (first, second) << size. Built on first use; NULL if memory has run
// out.
const uint32_t *slot_table(int shape);

// Call once, before either of the above.
void prepare_tables(void);
