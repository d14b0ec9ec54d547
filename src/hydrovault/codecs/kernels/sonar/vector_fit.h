// Least squares and the pricing of errors, for encoders. BLAS would start threads for these.

#pragma once

#include "sonar.h"
#include "vector_helpers.h"

// Place `i` of `count`, in rising order below `total`. An uneven spacing falls in step with no
// period.
INLINE int64_t scattered(int i, int count, int64_t total) {
    return least((i + (i * 158 % 256) / 256.0) * ((double)total / count), total - 1);
}

// The mean of log2(1 + |value|), read from the floats' bits.
INLINE float mean_bits(const float *values, int n) {
    int32_t sum = 0;
    for (int i = 0; i < n; i++) {
        float size = 1 + fabsf(values[i]);
        int32_t pattern;
        memcpy(&pattern, &size, sizeof pattern);
        sum += pattern >> 15;
    }
    return sum / (256.0f * n) - 127;
}

INLINE double dot(const double *a, const double *b, size_t n) {
    RealVector sums[2] = {0}, left[2], right[2];
    size_t whole = n - n % WIDTH;
    for (size_t i = 0; i < whole; i += WIDTH)
        UPWARDS(half, 2) {
            memcpy(left + half, a + i + half * REAL_WIDTH, sizeof(RealVector));
            memcpy(right + half, b + i + half * REAL_WIDTH, sizeof(RealVector));
            sums[half] += left[half] * right[half];
        }
    double sum = 0;
    for (int element = 0; element < REAL_WIDTH; element++)
        sum += sums[0][element] + sums[1][element];
    for (size_t i = whole; i < n; i++)
        sum += a[i] * b[i];
    return sum;
}

// Gaussian elimination of a positive definite matrix's upper half. The last column becomes the
// answer.
static void solve(double matrix[MAX_TAPS][MAX_TAPS + 1], int taps) {
    for (int pivot = 0; pivot < taps; pivot++)
        for (int row = pivot + 1; row < taps; row++) {
            double factor = matrix[pivot][row] / matrix[pivot][pivot];
            for (int column = row; column <= taps; column++)
                matrix[row][column] -= factor * matrix[pivot][column];
        }
    for (int row = taps - 1; row >= 0; row--) {
        for (int column = row + 1; column < taps; column++)
            matrix[row][taps] -= matrix[row][column] * matrix[column][taps];
        matrix[row][taps] /= matrix[row][row];
    }
}

// Weights, in fixed point, under which the first `taps` rows of `n` values best give the last row.
static void fit_weights(const double *rows, size_t n, int taps, int weight_bits, int16_t *weights) {
    double matrix[MAX_TAPS][MAX_TAPS + 1], trace = 0;
    for (int row = 0; row < taps; row++) {
        for (int column = row; column <= taps; column++)
            matrix[row][column] = dot(rows + row * n, rows + column * n, n);
        trace += matrix[row][row];
    }
    for (int row = 0; row < taps; row++)
        matrix[row][row] += 1e-7 * trace + 1e-9;
    solve(matrix, taps);
    for (int tap = 0; tap < taps; tap++)
        weights[tap] =
            lrint(fmax(fmin(ldexp(matrix[tap][taps], weight_bits), INT16_MAX), INT16_MIN));
}
