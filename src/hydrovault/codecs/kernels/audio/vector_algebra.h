// The little linear algebra that a fit needs, on rows of doubles.

#pragma once

#include "vector_rows.h"

INLINE void add_columns(double *out, const double *const *rows, const double *factors, int count,
                        int first, int vectors) {
    RealVector sums[4];
    FOR_UNROLLED (i, vectors)
        sums[i] = ((RealVector *)out)[first + i];
    for (int row = 0; row < count; row++)
        FOR_UNROLLED (i, vectors)
            sums[i] += factors[row] * ((const RealVector *)rows[row])[first + i];
    FOR_UNROLLED (i, vectors)
        ((RealVector *)out)[first + i] = sums[i];
}

// out += the sum of factors[i] * rows[i], in the whole vectors that cover columns `from` to `to`.
static void add_rows(double *out, const double *const *rows, const double *factors, int count,
                     int from, int to) {
    int first = from / REAL_WIDTH, end = divide_up(to, REAL_WIDTH);
    for (; first + 4 <= end; first += 4)
        add_columns(out, rows, factors, count, first, 4);
    if (end - first == 3)
        add_columns(out, rows, factors, count, first, 3);
    else if (end - first == 2)
        add_columns(out, rows, factors, count, first, 2);
    else if (end - first == 1)
        add_columns(out, rows, factors, count, first, 1);
}

INLINE void add_band_columns(double *out, int stride, const double *const *rows,
                             const double (*factors)[BAND], int count, int first, int vectors) {
    RealVector sums[BAND][2];
    FOR_UNROLLED (line, BAND)
        FOR_UNROLLED (i, vectors)
            sums[line][i] = ((RealVector *)&out[line * stride])[first + i];
    for (int row = 0; row < count; row++) {
        const RealVector *terms = (const RealVector *)rows[row] + first;
        FOR_UNROLLED (line, BAND)
            FOR_UNROLLED (i, vectors)
                sums[line][i] += factors[row][line] * terms[i];
    }
    FOR_UNROLLED (line, BAND)
        FOR_UNROLLED (i, vectors)
            ((RealVector *)&out[line * stride])[first + i] = sums[line][i];
}

// Adds weights[i] times the product of rows[i] with itself to BAND rows of a matrix, from row
// `top` down, and from the vector that holds the diagonal to the right.
static void add_squares(double *matrix, int stride, int top, const double *const *rows,
                        const double *weights, int count) {
    double factors[MAX_COLUMNS][BAND];
    for (int row = 0; row < count; row++)
        FOR_UNROLLED (line, BAND)
            factors[row][line] = weights[row] * rows[row][top + line];
    int first = top / REAL_WIDTH, end = stride / REAL_WIDTH;
    for (; first + 2 <= end; first += 2)
        add_band_columns(&matrix[top * stride], stride, rows, factors, count, first, 2);
    if (first < end)
        add_band_columns(&matrix[top * stride], stride, rows, factors, count, first, 1);
}

// The sum of a[i] * b[i], in the whole vectors that cover columns `from` to `to`.
static double dot(const double *a, const double *b, int from, int to) {
    RealVector sums = {0};
    for (int index = divide_up(to, REAL_WIDTH) - 1; index >= from / REAL_WIDTH; index--)
        sums += ((const RealVector *)a)[index] * ((const RealVector *)b)[index];
    double sum = 0;
    FOR_UNROLLED (element, REAL_WIDTH)
        sum += sums[element];
    return sum;
}
