// What a least-squares fit needs to know about each block of a channel.
//
// A column is one tap of one source; column 0 is the sample to predict. The covariance of any run
// of blocks follows from two small records a block, so trying a segment never rereads samples.

#pragma once

#include "arena.h"
#include "effort.h"
#include "kernels.h"

// A channel has at least this many candidate taps of its own.
enum { PILOT_ORDER = 4 };

// The taps that a fit may use.
typedef struct {
    int count;
    Source sources[MAX_SOURCES];
    int taps[MAX_SOURCES];
    int dropped_bits; // are rounded off every value before it is measured, which is quicker
} Candidates;

typedef struct {
    const Kernels *kernels;
    int source_count;
    int heads[MAX_SOURCES + 1]; // each source's first column, then the number of columns
    int columns;
    int stride; // of every row of doubles; it leaves room for a constant after the columns

    double *products; // [block][source]: the source's head times each column, summed over the block
    double *edges;    // [block]: each column's value just before the block
    double *weights;  // [block]: zero leaves the block out
    Correlator *correlator;
} Moments;

static inline int stride_for(int columns) {
    return divide_up(columns + 1, REAL_ALIGNMENT) * REAL_ALIGNMENT;
}

// Which blocks of each lane are measured. The second and third are both a quarter of them: short
// runs follow changes better, and long ones are quicker to sum. Single blocks are an eighth.
typedef enum { ALL_BLOCKS, SHORT_RUNS, LONG_RUNS, SINGLE_BLOCKS, FIRST_BLOCK } Coverage;
enum { SHORT_RUN_PERIOD = 8, LONG_RUN_PERIOD = 16 };

void take_moments(Moments *moments, Arena *arena, const Geometry *geometry, int sources,
                  int columns);

void measure_moments(Moments *moments, const Candidates *candidates, Row *const *planes,
                     const Geometry *geometry, Coverage coverage);

// Whether the prediction error is about as large in all the blocks that were measured.
bool is_steady(const Moments *moments, const Geometry *geometry);

// The weighted covariance of the columns over some blocks, as the upper triangle of `matrix`. The
// column after them gets their weighted sums. Both it and `scratch` are `stride` square.
void sum_covariance(const Moments *moments, int first_block, int end_block, double *matrix,
                    double *scratch);
