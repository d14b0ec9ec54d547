// How hard the encoder searches. The decoder neither knows nor cares.

#pragma once

#include <stdbool.h>

typedef struct {
    int own_taps;
    int references;     // earlier channels to predict from, at most
    int reference_taps; // among them all
    bool thin_blocks;   // fit across channels on a quarter of the blocks only

    double
        price_of_fit;   // bits that halving must save, for each entry of the matrix, to halve again
    double clear_share; // if another channel explains this much, predicting alone is not tried
    int trial_share;    // codings are tried on one row in this many
} Effort;
