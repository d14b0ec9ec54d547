// Prediction of a column from its own past and from the ping above. All sums wrap at its width.
//
// Predicting takes a vector of rows at a time. Restoring needs each value for the next.

#pragma once

#include "sonar.h"
#include "vector_helpers.h"

// What a prediction may use: the values before, nearest first, then two of the ping above.
enum { NEAR = COLUMN_TAPS - 1, ABOVE_IT = NEAR, BEFORE_ABOVE, AROUND };
enum { ONE = 1 << COLUMN_WEIGHT_BITS };

// A predictor as a weight for each of those.
typedef struct {
    int32_t of[AROUND];
} Filter;

static const Filter FIXED_FILTERS[FITTED] = {
    [DELTA] = {{1}},
    [SECOND] = {{2, -1}},
    [ABOVE] = {{[ABOVE_IT] = 1}},
    [PLANE] = {{1, [ABOVE_IT] = 1, [BEFORE_ABOVE] = -1}},
};

// Fitted weights are fractions of ONE, and apply to differences from the value before.
INLINE Filter filter_of(Predictor predictor, const int16_t *weights) {
    if (predictor != FITTED)
        return FIXED_FILTERS[predictor];
    Filter filter = {{ONE}};
    UPWARDS(tap, COLUMN_TAPS) {
        filter.of[0] -= weights[tap];
        filter.of[1 + tap] = weights[tap];
    }
    return filter;
}

// Rows that have one lag. Those from `safe` on look no further back than the column's start.
typedef struct {
    int64_t start, safe, stop, lag;
} Span;

INLINE Span next_span(const ColumnModel *model, size_t *run, int64_t start) {
    Span span = {start, .stop = start, .lag = clamp(model->lags[*run], 1, start + 1)};
    do
        span.stop += model->counts[(*run)++];
    while (*run < model->runs && model->lags[*run] == span.lag);
    span.safe = clamp(greatest(NEAR, span.lag + 1), start, span.stop);
    return span;
}

INLINE int64_t rows_back(int tap, int64_t lag) {
    return tap < NEAR ? tap + 1 : lag + tap - ABOVE_IT;
}

// Rows outside the column read as 0.
static Vector edge_rows(const int32_t *values, int64_t n, int64_t first) {
    Vector rows = {0};
    for (int64_t row = greatest(first, 0); row < least(first + WIDTH, n); row++)
        rows[row - first] = values[row];
    return rows;
}

// A fitted sum takes 44 bits, so its whole part and its fraction are summed apart.
INLINE Vector residuals_at(Predictor predictor, const Filter *filter, int bits, int64_t lag,
                           const int32_t *values, int64_t n, int64_t row, bool at_edge) {
    Vector whole = {0}, fraction = splat(ONE / 2), before = {0};
    UPWARDS(tap, AROUND) {
        if (predictor != FITTED && !filter->of[tap])
            continue;
        int64_t first = row - rows_back(tap, lag);
        Vector x = at_edge ? edge_rows(values, n, first) : load_vector(values + first);
        uint32_t weight = filter->of[tap];
        if (tap == 0)
            before = x;
        if (predictor != FITTED) {
            whole += x * weight;
        } else if (bits == 32) {
            whole += shift_signed(x, COLUMN_WEIGHT_BITS) * weight;
            fraction += (x & (ONE - 1)) * weight;
        } else if (bits == 16) {
            fraction += x * weight;
        } else { // Bytes are often angles, whose differences wrap.
            fraction += (before + wrap_each(x - before, 8)) * weight;
        }
    }
    Vector x = at_edge ? edge_rows(values, n, row) : load_vector(values + row);
    return wrap_each(x - whole - shift_signed(fraction, COLUMN_WEIGHT_BITS), bits);
}

// A span's last vector overruns into rows that the next span writes again.
INLINE void predict_spans(const ColumnModel *model, Predictor predictor, int bits,
                          const int32_t *values, int64_t n, int32_t *residuals) {
    Filter filter = filter_of(predictor, model->weights);
    Span span = {0};
    for (size_t run = 0; run < model->runs;) {
        span = next_span(model, &run, span.stop);
        for (int64_t row = span.start; row < span.stop; row += WIDTH)
            if (row >= span.safe && row + WIDTH <= n) {
                Vector v = residuals_at(predictor, &filter, bits, span.lag, values, n, row, false);
                memcpy(residuals + row, &v, sizeof v);
            } else {
                Vector v = residuals_at(predictor, &filter, bits, span.lag, values, n, row, true);
                memcpy(residuals + row, &v, least(n - row, WIDTH) * sizeof *residuals);
            }
    }
}

// Only fitted values have to be wrapped at once.
INLINE void restore_rows(Predictor predictor, const Filter *filter, int bits, int64_t lag,
                         const int32_t *residuals, int32_t *values, int64_t start, int64_t stop,
                         bool at_edge) {
    // The newest values come sooner from registers than back from memory, and are used last.
    int32_t newest[2] = {start > 0 ? values[start - 1] : 0, start > 1 ? values[start - 2] : 0};
    for (int64_t row = start; row < stop; row++) {
        int64_t sum = predictor == FITTED ? ONE / 2 : 0;
        DOWNWARDS(tap, AROUND) {
            int64_t at = row - rows_back(tap, lag);
            int32_t x = tap < 2 ? newest[tap] : at_edge && at < 0 ? 0 : values[at];
            if (predictor == FITTED && bits == 8)
                x = newest[0] + (int8_t)(x - newest[0]);
            sum += (int64_t)filter->of[tap] * x;
        }
        newest[1] = newest[0];
        newest[0] = values[row] = predictor == FITTED
                                      ? wrap((sum >> COLUMN_WEIGHT_BITS) + residuals[row], bits)
                                      : (int32_t)(sum + residuals[row]);
    }
}

INLINE void restore_spans(const ColumnModel *model, Predictor predictor, int bits,
                          const int32_t *residuals, int64_t n, int32_t *values) {
    Filter filter = filter_of(predictor, model->weights);
    Span s = {0};
    for (size_t run = 0; run < model->runs;) {
        s = next_span(model, &run, s.stop);
        restore_rows(predictor, &filter, bits, s.lag, residuals, values, s.start, s.safe, true);
        restore_rows(predictor, &filter, bits, s.lag, residuals, values, s.safe, s.stop, false);
    }
    if (predictor != FITTED && bits < 32)
        for (int64_t row = 0; row < n; row++)
            values[row] = wrap(values[row], bits);
}

// Passes the predictor as a constant, and with FITTED the bits, so that each gets its own loop.
#define SPECIALISED(spans, model, ...)                                                             \
    UPWARDS(fixed, FITTED)                                                                         \
    if ((int)(model)->predictor == fixed)                                                          \
        spans(model, fixed, (model)->bits, __VA_ARGS__);                                           \
    UPWARDS(power, 3)                                                                              \
    if ((model)->predictor == FITTED && (model)->bits == 8 << power)                               \
    spans(model, FITTED, 8 << power, __VA_ARGS__)

static void predict_column(const ColumnModel *model, const int32_t *values, size_t n,
                           int32_t *residuals) {
    SPECIALISED(predict_spans, model, values, n, residuals);
}

static void restore_column(const ColumnModel *model, const int32_t *residuals, size_t n,
                           int32_t *values) {
    SPECIALISED(restore_spans, model, residuals, n, values);
}
