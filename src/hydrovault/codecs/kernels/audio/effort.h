// How hard the encoder searches. The decoder neither knows nor cares.

#pragma once

#include <stdbool.h>

typedef struct {
    int own_taps;
    int references;     // earlier channels to predict from, at most
    int reference_taps; // among them all
    bool thin_blocks;   // fit across channels on half of the blocks only
    int shortest_segment_blocks;
    double promising_gain; // bits a sample that halving a segment must save to try halving again
    int trial_share;       // codings are tried on one row in this many
} Effort;
