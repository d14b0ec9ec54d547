// The summed power spectra of overlapping windows, in double precision.

#pragma once

#include <stddef.h>

enum { LANES = 4, WINDOWS_AT_ONCE = 2 * LANES, LARGEST_RADIX = 61, MOST_PASSES = 64 };

typedef double Lanes __attribute__((vector_size(LANES * sizeof(double))));

// One sample of eight windows: four as the real parts, and four as the imaginary ones.
typedef struct {
    Lanes re, im;
} Point;

typedef struct {
    double re, im;
} Root;

// It cuts each block of `length` points into `radix` blocks. A radix is 2, 4 or odd.
typedef struct {
    size_t radix, length;
    const Root *roots;    // The `radix` roots of unity.
    const Root *twiddles; // `radix - 1` for each point of a resulting block.
} Pass;

typedef struct {
    size_t length, pass_count;
    Pass passes[MOST_PASSES];
    const double *taper;
} Transform;

// Adds the squared magnitudes of the transforms of `count` windows that start `hop` apart. They
// come in the order that the passes leave, and each mixes a frequency with its negative.
void add_power(const Transform *transform, const double *samples, size_t hop, size_t count,
               Point *scratch, double *power);
