// Prediction of a column from its own past and from the ping above. All sums wrap at its width.

#pragma once

#include "sonar.h"
#include "vector.h"

enum { COLUMN_HISTORY = COLUMN_TAPS - 1 };

INLINE uint32_t fitted_step(const int16_t *weights, const uint32_t *x, int64_t lag, int bits) {
    int64_t sum = 1 << (COLUMN_WEIGHT_BITS - 1);
    for (int tap = 0; tap < COLUMN_TAPS - 2; tap++)
        sum += (int64_t)weights[tap] * wrap(x[-2 - tap] - x[-1], bits);
    sum += (int64_t)weights[COLUMN_TAPS - 2] * wrap(x[-lag] - x[-1], bits);
    sum += (int64_t)weights[COLUMN_TAPS - 1] * wrap(x[-lag - 1] - x[-1], bits);
    return (uint32_t)(sum >> COLUMN_WEIGHT_BITS);
}

INLINE uint32_t prediction(Predictor predictor, const int16_t *weights, const uint32_t *x,
                           int64_t lag, int bits) {
    switch (predictor) {
    case DELTA:
        return x[-1];
    case SECOND:
        return 2 * x[-1] - x[-2];
    case ABOVE:
        return x[-lag];
    case PLANE:
        return x[-1] + x[-lag] - x[-lag - 1];
    case FITTED:
        return x[-1] + fitted_step(weights, x, lag, bits);
    default:
        return 0;
    }
}

// Fills `residuals` from `x`, or if `restoring` the other way round. COLUMN_HISTORY zeros precede
// `x`.
INLINE void sweep(const ColumnModel *model, Predictor predictor, bool restoring,
                  uint32_t *restrict x, int32_t *restrict residuals) {
    int bits = model->bits;
    int64_t start = 0;
    for (size_t run = 0; run < model->runs; run++) {
        int64_t stop = start + model->counts[run], lag = clamp(model->lags[run], 1, start + 1);
        for (int64_t i = start; i < stop; i++) {
            uint32_t expected = prediction(predictor, model->weights, x + i, lag, bits);
            if (restoring)
                x[i] = expected + residuals[i];
            else
                residuals[i] = wrap(x[i] - expected, bits);
        }
        start = stop;
    }
}

// Each case passes a constant, and so gets a loop of its own.
INLINE void dispatch(const ColumnModel *model, bool restoring, uint32_t *x, int32_t *residuals) {
    switch (model->predictor) {
    case DELTA:
        sweep(model, DELTA, restoring, x, residuals);
        break;
    case SECOND:
        sweep(model, SECOND, restoring, x, residuals);
        break;
    case ABOVE:
        sweep(model, ABOVE, restoring, x, residuals);
        break;
    case PLANE:
        sweep(model, PLANE, restoring, x, residuals);
        break;
    case FITTED:
        sweep(model, FITTED, restoring, x, residuals);
        break;
    default:
        sweep(model, NOTHING, restoring, x, residuals);
    }
}

static uint32_t *with_history(size_t n) {
    uint32_t *padded = malloc((COLUMN_HISTORY + n) * sizeof *padded);
    return padded ? memset(padded, 0, COLUMN_HISTORY * sizeof *padded) : NULL;
}

static bool predict_column(const ColumnModel *model, const int32_t *values, size_t n,
                           int32_t *residuals) {
    uint32_t *padded = with_history(n);
    if (!padded)
        return false;
    memcpy(padded + COLUMN_HISTORY, values, n * sizeof *values);
    dispatch(model, false, padded + COLUMN_HISTORY, residuals);
    free(padded);
    return true;
}

static bool restore_column(const ColumnModel *model, const int32_t *residuals, size_t n,
                           int32_t *values) {
    uint32_t *padded = with_history(n);
    if (!padded)
        return false;
    dispatch(model, true, padded + COLUMN_HISTORY, (int32_t *)residuals);
    int bits = model->bits;
    for (size_t i = 0; i < n; i++)
        values[i] = wrap(padded[COLUMN_HISTORY + i], bits);
    free(padded);
    return true;
}
