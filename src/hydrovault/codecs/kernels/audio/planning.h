// Chooses how each channel of a frame is predicted, and finds the codes that this leaves.

#pragma once

#include "fit.h"

enum { ALONE, TOGETHER, ATTEMPTS };

// One way to predict a channel, and its outcome.
typedef struct {
    Plan plan;
    Row *codes;
    double bits;             // an estimate, with the plan's own
    int blocks_by_width[33]; // counted by the bit length of their sample pairs' mean sum
} Attempt;

typedef struct {
    const Kernels *kernels;
    const Effort *effort;
    const Geometry *geometry;
    Row *const *planes;
    int channels;
    Predictor *segments[MAX_CHANNELS][ATTEMPTS];
    Row *codes[ATTEMPTS];
    int width;
    int spare_bits[MAX_CHANNELS];     // that lie far below a channel's prediction error
    double sample_bits[MAX_CHANNELS]; // roughly, if the channel is predicted alone
    bool is_steady[MAX_CHANNELS];
    Sketch *sketches;
    Filter *filter;
    Moments moments;
    Solver solver;
} Planner;

// The first five fields must be set.
void take_planner(Planner *planner, Arena *arena);

// Call once the planes hold values of at most `width` bits, and the geometry has its `low_bits`.
void start_planning(Planner *planner, int width);

// Takes a first look at a channel. Call it for all that are not constant before planning any.
void survey_channel(Planner *planner, int index);

// Predicts a channel alone, or with the help of others, or both ways to keep the cheaper. The
// codes last until the next call.
Attempt best_prediction(Planner *planner, int index);

// The width of the sample pairs' sums in the loudest blocks, leaving aside a few that may hold
// outliers.
int loud_bits(const Attempt *attempt, const Geometry *geometry);
