// The choice of a column's predictor, from a sample of its rows.

#pragma once

#include "vector_fit.h"
#include "vector_predict.h"

enum { SAMPLE_ROWS = 512, TARGET = COLUMN_TAPS };

typedef struct {
    int n;
    float values[SAMPLE_ROWS];
    // What each weight applies to, then the value itself: all less the value before.
    float steps[COLUMN_TAPS + 1][SAMPLE_ROWS];
} Sample;

static void take_sample(const ColumnModel *model, const int32_t *values, size_t n, Sample *sample) {
    sample->n = least(n, SAMPLE_ROWS);
    int64_t run = 0, stop = model->counts[0];
    for (int i = 0; i < sample->n; i++) {
        int64_t row = scattered(i, sample->n, n);
        while (row >= stop)
            stop += model->counts[++run];
        int64_t lag = clamp(model->lags[run], 1, row + 1);
        int64_t before = values[greatest(row - 1, 0)];
        UNROLLED for (int tap = 0; tap <= TARGET; tap++) {
            int64_t at = tap == TARGET ? row : row - rows_back(1 + tap, lag);
            int64_t step = values[greatest(at, 0)] - before;
            sample->steps[tap][i] =
                tap == TARGET || model->bits == 8 ? wrap(step, model->bits) : step;
        }
        sample->values[i] = 2.0f * values[row];
    }
}

// The mean bits of a residual under a model that uses the value before. `errors` gets twice each
// residual.
static float price(const Sample *sample, const ColumnModel *model, float *restrict errors) {
    Filter filter = filter_of(model->predictor, model->weights);
    float weights[COLUMN_TAPS];
    for (int tap = 0; tap < COLUMN_TAPS; tap++)
        weights[tap] = (float)filter.of[1 + tap] / (model->predictor == FITTED ? ONE : 1);
    for (int i = 0; i < sample->n; i++) {
        float error = sample->steps[TARGET][i];
        UPWARDS(tap, COLUMN_TAPS) {
            error -= weights[tap] * sample->steps[tap][i];
        }
        errors[i] = 2 * error;
    }
    return mean_bits(errors, sample->n);
}

// Rows with an outlier among their values would otherwise decide the fit.
static void fit_sample(const Sample *sample, const float *errors, float usual, int16_t *weights) {
    double rows[(COLUMN_TAPS + 1) * SAMPLE_ROWS];
    float trust[SAMPLE_ROWS];
    for (int i = 0; i < sample->n; i++) {
        float size = 0;
        UPWARDS(tap, COLUMN_TAPS) {
            size += fabsf(sample->steps[tap][i]);
        }
        trust[i] = 1 / (usual + fabsf(errors[i]) / 2 + size / 16);
    }
    for (int tap = 0; tap <= TARGET; tap++)
        for (int i = 0; i < sample->n; i++)
            rows[tap * sample->n + i] = sample->steps[tap][i] * trust[i];
    fit_weights(rows, sample->n, COLUMN_TAPS, COLUMN_WEIGHT_BITS, weights);
}

// Sets the model's predictor and weights. Returns about how many bits a value then takes.
static float choose_predictor(ColumnModel *model, const int32_t *values, size_t n) {
    Sample sample;
    float errors[SAMPLE_ROWS];
    take_sample(model, values, n, &sample);
    float best = mean_bits(sample.values, sample.n);
    model->predictor = NOTHING;
    ColumnModel trial = *model;
    for (trial.predictor = DELTA; trial.predictor < FITTED; trial.predictor++) {
        float bits = price(&sample, &trial, errors);
        if (bits < best)
            best = bits, model->predictor = trial.predictor;
    }
    if (best < 1)
        return best;

    price(&sample, model, errors);
    fit_sample(&sample, errors, exp2f(best), model->weights);
    // The margin pays for having fitted the sample itself, for slower decoding, and for the
    // weights.
    float bits = price(&sample, &trial, errors) + 0.08f + 16.0f * COLUMN_TAPS / n;
    if (bits < best)
        best = bits, model->predictor = FITTED;
    return best;
}
