// The best predictor for one run of blocks: weighted least squares, then rounding.

#pragma once

#include "moments.h"

typedef struct {
    int first_block;
    int end_block;
} Span;

typedef struct {
    Predictor predictor;
    _Alignas(64) double coefficients[MAX_STRIDE]; // the predictor's, by column
    double overhead_bits;  // for storing it, and for what it has learnt from too few samples
    double variance;       // of its error
    double rounding_share; // of its error, that rounding the inputs to whole numbers would explain
} Fit;

// The normal equations of the last span that was fitted, factorised as U^T D^-1 U. Row 0 stands
// for the bias, and the column after the last tap is the right-hand side.
typedef struct {
    const Moments *moments;
    int low_bits;
    int largest_shift; // at which the sum over the values' high halves fits 32 bits
    double price_of_tap;
    double *factor;
    double *scratch;
    double inverse_pivots[MAX_COLUMNS];
    double energy[MAX_COLUMNS]; // that is left after the bias and taps 1 to i
    double samples;
    double fitted_samples;
} Solver;

void take_solver(Solver *solver, Arena *arena, const Moments *moments, int columns);

// Sets `samples` and `fitted_samples`, and returns the total weight.
double count_samples(Solver *solver, const Geometry *geometry, Span span);

// Returns false if the span holds no block to fit to.
bool fit_span(Solver *solver, const Geometry *geometry, Span span, Fit *fit);

// The least shift that holds all of a predictor's coefficients.
int finest_precision(const Predictor *predictor, int source_count);

// The bits that any fit's residuals would take in the span last fitted, up to a constant.
double residual_bits(const Solver *solver, const Fit *fit);
