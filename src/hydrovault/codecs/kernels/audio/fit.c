// This is the covariance method: it needs no window, so it stays exact for pure tones and
// oversampled sound, and it treats other channels like a channel's own past.
//
// Coefficients are rounded from the last to the first, each after making up for the errors of those
// before (Babai's nearest plane). That makes them as cheap to store as reflection coefficients.

#include "fit.h"

#include <math.h>

#include "fields.h"

// Residuals are integers, so shrinking their variance far below one gains nothing.
static const double LEAST_VARIANCE = 0.02;
static const double BITS_PER_TAP = 3;

void take_solver(Solver *solver, Arena *arena, const Moments *moments, int columns) {
    size_t entries = (size_t)stride_for(columns) * stride_for(columns);
    solver->moments = moments;
    solver->factor = arena_take(arena, double, entries);
    solver->scratch = arena_take(arena, double, entries);
}

static double *factor_row(const Solver *solver, int row) {
    return &solver->factor[row * solver->moments->stride];
}

double count_samples(Solver *solver, const Geometry *geometry, Span span) {
    double weight = 0;
    int fitted_blocks = 0;
    for (int block = span.first_block; block < span.end_block; block++) {
        weight += solver->moments->weights[block];
        fitted_blocks += solver->moments->weights[block] != 0;
    }
    solver->samples = MIN(span.end_block * BLOCK, geometry->length) - span.first_block * BLOCK;
    solver->fitted_samples = MIN(fitted_blocks * BLOCK, solver->samples);
    return weight * BLOCK;
}

// Row 0 comes as the target's products and the last column as the sums; the solver wants the
// reverse.
static void exchange_target_and_bias(Solver *solver) {
    int columns = solver->moments->columns;
    double *first = solver->factor;
    for (int i = 1; i < columns; i++) {
        double *last = &factor_row(solver, i)[columns], sum = *last;
        *last = first[i];
        first[i] = sum;
    }
}

// Takes the rows from `first` up to `i` out of row i, and leaves it ready to be taken out of
// others.
static void eliminate(Solver *solver, const double *const *rows, int first, int i, double ridge) {
    double *row = factor_row(solver, i), factors[MAX_COLUMNS];
    for (int k = first; k < i; k++)
        factors[k] = -rows[k][i] * solver->inverse_pivots[k];
    solver->moments->kernels->add_rows(row, &rows[first], &factors[first], i - first, i,
                                       solver->moments->columns + 1);
    row[i] = MAX(row[i], 0) + ridge;
    solver->inverse_pivots[i] = 1 / row[i];
}

static void factorise(Solver *solver, double weight) {
    const Moments *moments = solver->moments;
    int columns = moments->columns;
    const double *rows[MAX_COLUMNS];
    double ridges[MAX_COLUMNS], weights[MAX_COLUMNS], energy = solver->factor[0];
    double least_energy = LEAST_VARIANCE * weight + 1e-13 * energy;
    exchange_target_and_bias(solver);
    solver->factor[0] = weight;
    for (int i = 0; i < columns; i++) {
        rows[i] = factor_row(solver, i);
        // The ridge keeps the equations solvable when one column repeats another.
        ridges[i] = i ? 1e-13 * fabs(rows[i][i]) + 1e-4 * weight : 0;
    }
    for (int i = 0; i < columns; i++) {
        int top = i - i % BAND;
        bool is_in_band = top + BAND <= columns;
        if (is_in_band && i == top)
            moments->kernels->add_squares(solver->factor, moments->stride, top, rows, weights, top);
        eliminate(solver, rows, is_in_band ? top : 0, i, ridges[i]);
        weights[i] = -solver->inverse_pivots[i];
        energy += weights[i] * rows[i][columns] * rows[i][columns];
        solver->energy[i] = MAX(energy, 0) + least_energy;
    }
}

// What one more tap will lose on the samples that were left out of the fit.
static double overfit_bits(const Solver *solver) {
    return M_LOG2E * (solver->samples / solver->fitted_samples - 1);
}

// A channel's own taps are decoded in runs, so the first of a run pays for all. The first run is
// decoded in any case.
static double price_of_time(const Solver *solver, int order) {
    if (order >= solver->moments->heads[1])
        return solver->price_of_tap;
    return order > 1 && order % RUN_TAPS == 1 ? RUN_TAPS * solver->price_of_tap : 0;
}

static int choose_order(const Solver *solver) {
    double growth = exp2(2 * (BITS_PER_TAP + overfit_bits(solver)) / solver->samples);
    double best_cost = solver->energy[0], penalty = 1;
    int best = 0;
    for (int order = 1; order < solver->moments->columns; order++) {
        penalty *= growth * (1 + 2 * M_LN2 * price_of_time(solver, order));
        if (solver->energy[order] * penalty < best_cost) {
            best_cost = solver->energy[order] * penalty;
            best = order;
        }
    }
    return best;
}

// Within 0.05 of the logarithm, from a float's bits.
static double rough_log2(float value) {
    int32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits * 0x1p-23 - 126.957;
}

// The fraction bits at which one more would cost as much to store as it saves in the residuals.
static double ideal_precision(const Solver *solver, int row, int order) {
    double pivot = factor_row(solver, row)[row];
    return rough_log2((float)(solver->samples * pivot / (12 * solver->energy[order]))) / 2;
}

// The best value for one unknown, given those after it. Those up to it must still be zero.
static double best_value(const Solver *solver, int row, const double *coefficients, int order) {
    const double *factors = factor_row(solver, row);
    double explained = solver->moments->kernels->dot(factors, coefficients, row + 1, order + 1);
    return (factors[solver->moments->columns] - explained) * solver->inverse_pivots[row];
}

static double nearest_integer(double value) {
    return (double)(int64_t)(CLAMP(value, -0x1p50, 0x1p50) + copysign(0.5, value));
}

static int first_tap_column(const Moments *moments, int source) {
    return MAX(moments->heads[source], 1);
}

// The largest shift at which the coefficients fit 16 bits, and the sum over the low halves, which
// are like white noise, stays four deviations inside 32 bits.
static int fitting_shift(const Solver *solver, const double *coefficients, int order) {
    double largest = 0x1p-20, energy = 0;
    for (int column = 1; column <= order; column++) {
        largest = MAX(largest, fabs(coefficients[column]));
        energy += coefficients[column] * coefficients[column];
    }
    largest = MAX(largest, 1.2 * sqrt(energy) * (1 << solver->low_bits) / 0x1p16);
    return MIN(14 - ilogb(largest), solver->largest_shift);
}

static void round_coefficients(const Solver *solver, int order, int finest, Fit *fit) {
    const Moments *moments = solver->moments;
    memset(fit->coefficients, 0, sizeof(double) * moments->stride);
    for (int source = moments->source_count - 1; source >= 0; source--) {
        Taps *taps = &fit->predictor.taps[source];
        int first = first_tap_column(moments, source), precision = 0;
        *taps = (Taps){0};
        for (int column = MIN(moments->heads[source + 1] - 1, order); column >= first; column--) {
            double ideal = ideal_precision(solver, column, order);
            if (taps->count == 0 || ideal > precision + 0.9)
                precision = (int)CLAMP(ideal + 0.5, 0, finest);
            double unit = 1 << precision;
            double value =
                nearest_integer(best_value(solver, column, fit->coefficients, order) * unit) / unit;
            fit->coefficients[column] = value;
            taps->precision[column - first] = precision;
            if (taps->count == 0 && value != 0)
                taps->count = column - first + 1;
        }
    }
}

int finest_precision(const Predictor *predictor, int source_count) {
    int finest = 1;
    for (int source = 0; source < source_count; source++)
        if (predictor->taps[source].count)
            finest = MAX(finest, predictor->taps[source].precision[0]);
    return finest;
}

static void round_bias(const Solver *solver, int order, Fit *fit) {
    double bias = best_value(solver, 0, fit->coefficients, order) * (1 << BIAS_FRACTION_BITS);
    bias = CLAMP(bias, -0x1p40, 0x1p40);
    int zero_bits = (int)CLAMP(BIAS_FRACTION_BITS + 0.5 - ideal_precision(solver, 0, order), 0, 30);
    zero_bits = MAX(zero_bits, bit_length((uint64_t)fabs(bias)) - 30);
    fit->predictor.bias = (int64_t)nearest_integer(bias / (1 << zero_bits)) * (1 << zero_bits);
}

static void round_predictor(const Solver *solver, int order, Fit *fit) {
    const Moments *moments = solver->moments;
    Predictor *predictor = &fit->predictor;
    for (int finest = solver->largest_shift;;) {
        round_coefficients(solver, order, finest, fit);
        predictor->shift = fitting_shift(solver, fit->coefficients, order);
        if (predictor->shift >= finest_precision(predictor, moments->source_count))
            break;
        if (predictor->shift < 1)
            order /= 2;
        else
            finest = predictor->shift;
    }
    for (int source = 0; source < moments->source_count; source++) {
        const double *values = &fit->coefficients[first_tap_column(moments, source)];
        for (int tap = 0; tap < predictor->taps[source].count; tap++)
            predictor->taps[source].coefficient[tap] =
                (int16_t)(values[tap] * (1 << predictor->shift));
    }
    round_bias(solver, order, fit);
}

static double rounding_share(const Fit *fit, int order) {
    double gain = 1;
    for (int column = 1; column <= order; column++)
        gain += fit->coefficients[column] * fit->coefficients[column];
    return gain / (12 * fit->variance);
}

bool fit_span(Solver *solver, const Geometry *geometry, Span span, Fit *fit) {
    double weight = count_samples(solver, geometry, span);
    if (weight == 0)
        return false;
    sum_covariance(solver->moments, span.first_block, span.end_block, solver->factor,
                   solver->scratch);
    factorise(solver, weight);
    int order = choose_order(solver);
    round_predictor(solver, order, fit);
    fit->predictor.end_block = span.end_block;
    fit->variance = solver->energy[order] / weight;
    fit->rounding_share = rounding_share(fit, order);
    BitWriter counter = {0};
    write_segment(&counter, &fit->predictor, span.first_block, solver->moments->source_count);
    fit->overhead_bits = counter.position + order * overfit_bits(solver);
    return true;
}

double residual_bits(const Solver *solver, const Fit *fit) {
    int columns = solver->moments->columns;
    _Alignas(64) double unknowns[MAX_STRIDE];
    memcpy(unknowns, fit->coefficients, sizeof(double) * solver->moments->stride);
    unknowns[0] = (double)fit->predictor.bias / (1 << BIAS_FRACTION_BITS);
    unknowns[columns] = -1;
    double energy = solver->energy[columns - 1];
    for (int i = 0; i < columns; i++) {
        double miss =
            solver->moments->kernels->dot(factor_row(solver, i), unknowns, i, columns + 1);
        energy += miss * miss * solver->inverse_pivots[i];
        unknowns[i] = 0; // the rows below have rubbish here
    }
    return solver->samples / 2 * log2(energy);
}
