// How hard the encoder searches. The decoder neither knows nor cares.

#pragma once

#include <stdbool.h>

typedef struct {
    int own_taps;
    bool thin; // measure a quarter of the blocks only, where that will do
    // Bits that halving a segment must save, for each entry of the matrix, to halve again.
    double price_of_fit;
} Fitting;

typedef struct {
    Fitting alone;
    Fitting together;   // with earlier channels; its cost grows with the square of their number
    int references;     // earlier channels to predict from, at most
    int reference_taps; // among them all
    double clear_share; // if another channel explains this much, predicting alone is not tried
    int trial_share;    // codings are tried on one row in this many
} Effort;
