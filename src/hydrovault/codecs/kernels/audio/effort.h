// How hard the encoder searches. The decoder neither knows nor cares.

#pragma once

#include <stdbool.h>

// When the search for segments goes on halving.
typedef struct {
    int always_halved_blocks; // changing sound can look the same in both halves of a longer span
    double price_of_fit;      // bits that the last halving must save, for each entry of the matrix
    int samples_per_column;   // a shorter segment cannot repay its coefficients
} SplitRule;

typedef struct {
    int own_taps;
    bool thin; // measure a quarter of the blocks only, where that will do
    SplitRule split_rule;
} Fitting;

typedef struct {
    Fitting alone;
    Fitting together;    // with earlier channels; its cost grows with the square of their number
    double price_of_tap; // bits that a tap must save on each sample, to repay the time it takes
    bool rounds_values;  // before measuring them, where that will do
    int references;      // earlier channels to predict from, at most
    int reference_taps;  // among them all
    // What other channels must save to be used, in proportion to the bits that a sample takes:
    double least_share_per_bit; // of the error's energy, for the best of them
    double share_for_tap;       // of the bits, for each tap; zero keeps every tap
    double clear_share; // if another channel explains this much, predicting alone is not tried
    int trial_share;    // codings are tried on one row in this many
} Effort;

extern const Effort DEFAULT_EFFORT, MAX_EFFORT;
