// This is forward selection: a Cholesky factorisation whose next pivot is always the column that
// explains most of what is left, for the taps that it would add to its source's run.

#include "selection.h"

#include <math.h>
#include <string.h>

// Reading a further channel takes as long as this many taps.
enum { SOURCE_TAPS = 8 };

// A tap may only pay once its neighbours are taken, so the search goes this far beyond its best.
enum { PATIENCE = 3 * SOURCE_TAPS };

// The columns that a source has been given.
typedef struct {
    int first, end;
} Run;

typedef struct {
    const Moments *moments;
    const double *covariance;
    double *factor;
    int pivot_count;
    const double *rows[MAX_COLUMNS];
    double inverse_pivots[MAX_COLUMNS];
    // What the pivots leave unexplained of each column's energy, and of its product with column 0.
    double energies[MAX_COLUMNS];
    double products[MAX_COLUMNS];
    double ridges[MAX_COLUMNS];
    Run runs[MAX_SOURCES];
} Selection;

// Takes a row of the covariance, with the earlier pivots already out of it, out of every column.
static void add_pivot(Selection *selection, const double *row, double pivot) {
    double inverse = 1 / pivot, target = row[0] * inverse;
    for (int column = 0; column < selection->moments->columns; column++) {
        selection->energies[column] -= row[column] * row[column] * inverse;
        selection->products[column] -= row[column] * target;
    }
    selection->rows[selection->pivot_count] = row;
    selection->inverse_pivots[selection->pivot_count++] = inverse;
}

static double *next_row(const Selection *selection) {
    return &selection->factor[selection->pivot_count * selection->moments->stride];
}

// The bias is the first pivot.
static void start_selection(Selection *selection, double weight) {
    int columns = selection->moments->columns, stride = selection->moments->stride;
    double *sums = memset(next_row(selection), 0, sizeof(double) * stride);
    for (int column = 0; column < columns; column++) {
        const double *row = &selection->covariance[column * stride];
        selection->energies[column] = row[column];
        selection->products[column] = selection->covariance[column];
        selection->ridges[column] = 1e-12 * fabs(row[column]) + 0.02 * weight;
        sums[column] = row[columns];
    }
    add_pivot(selection, sums, weight);
    selection->runs[0] = (Run){1, 1};
}

static double energy_of(const Selection *selection, int column) {
    return MAX(selection->energies[column], 0) + selection->ridges[column];
}

static void take_column(Selection *selection, int taken) {
    int columns = selection->moments->columns, stride = selection->moments->stride;
    double *row = next_row(selection), factors[MAX_COLUMNS];
    memcpy(row, &selection->covariance[taken * stride], sizeof *row * stride);
    for (int column = 0; column < taken; column++) // only the upper triangle is there
        row[column] = selection->covariance[column * stride + taken];
    for (int pivot = 0; pivot < selection->pivot_count; pivot++)
        factors[pivot] = -selection->rows[pivot][taken] * selection->inverse_pivots[pivot];
    selection->moments->kernels->add_rows(row, selection->rows, factors, selection->pivot_count, 0,
                                          columns);
    add_pivot(selection, row, energy_of(selection, taken));
}

// Takes one column towards the best bargain, and returns what that costs in taps.
static int grow(Selection *selection) {
    const Moments *moments = selection->moments;
    double best_gain = -1;
    int best_source = 0, best = 0;
    for (int source = 0; source < moments->source_count; source++) {
        Run run = selection->runs[source];
        for (int column = MAX(moments->heads[source], 1); column < moments->heads[source + 1];
             column++) {
            int taps = run.end ? MAX(run.first - column, column + 1 - run.end) : 1;
            double square = selection->products[column] * selection->products[column];
            double cost = taps * energy_of(selection, column);
            if (taps > 0 && !(square <= best_gain * cost)) {
                best_gain = square / cost;
                best_source = source;
                best = column;
            }
        }
    }
    Run *run = &selection->runs[best_source];
    bool is_new = run->end == 0;
    if (is_new)
        *run = (Run){best, best};
    take_column(selection, best < run->first ? --run->first : run->end++);
    return is_new ? 1 + SOURCE_TAPS : 1;
}

static void keep_runs(const Moments *moments, const Run *runs, Candidates *candidates) {
    candidates->count = 1;
    candidates->taps[0] = MAX(divide_up(runs[0].end - 1, 2) * 2, PILOT_ORDER);
    for (int index = 1; index < moments->source_count; index++) {
        if (runs[index].end == 0)
            continue;
        Source source = candidates->sources[index];
        source.lag += runs[index].first - moments->heads[index];
        candidates->sources[candidates->count] = source;
        // Taps are multiplied in pairs.
        candidates->taps[candidates->count++] =
            divide_up(runs[index].end - runs[index].first, 2) * 2;
    }
}

void select_taps(Solver *solver, const Geometry *geometry, double price, Candidates *candidates) {
    const Moments *moments = solver->moments;
    double weight = count_samples(solver, geometry, (Span){0, geometry->blocks});
    if (weight == 0)
        return;
    sum_covariance(moments, 0, geometry->blocks, solver->scratch, solver->factor);
    Selection selection = {moments, .covariance = solver->scratch, .factor = solver->factor};
    start_selection(&selection, weight);

    Run best_runs[MAX_SOURCES];
    double best_bits = INFINITY, paid = 0;
    for (int taken = 0, best = 0; taken <= best + PATIENCE; taken++) {
        double bits = log2(energy_of(&selection, 0)) / 2 + paid;
        if (taken == 0 || bits < best_bits) {
            best_bits = bits;
            best = taken;
            memcpy(best_runs, selection.runs, sizeof best_runs);
        }
        if (taken == moments->columns - 1)
            break;
        // Any tap at all seems to gain a little on the samples that it was fitted to.
        paid += price * grow(&selection) + M_LOG2E / 2 / solver->fitted_samples;
    }
    keep_runs(moments, best_runs, candidates);
}
