#include "moments.h"

#include <string.h>

#include "planes.h"

enum { ROWS_AT_ONCE = 32 };

void take_moments(Moments *moments, Arena *arena, const Geometry *geometry, int sources,
                  int columns) {
    size_t blocks = LANES * geometry->lane_blocks, stride = stride_for(columns);
    moments->products = arena_take(arena, double, blocks * sources * stride);
    moments->edges = arena_take(arena, double, (blocks + 1) * stride);
    moments->weights = arena_take(arena, double, blocks);
    moments->correlator = arena_take(arena, Correlator, 1);
}

static double *products_of(const Moments *moments, int block, int source) {
    return &moments->products[((size_t)block * moments->source_count + source) * moments->stride];
}

static double *edge_before(const Moments *moments, int block) {
    return &moments->edges[(size_t)block * moments->stride];
}

// As the kernel rounds it.
static double rounded(int32_t value, int dropped_bits) {
    int64_t unit = (int64_t)1 << dropped_bits;
    return (double)((value + unit / 2) & -unit);
}

static void record_edge(const Moments *moments, const Window *windows, int row, int lane,
                        int block) {
    double *edge = edge_before(moments, block);
    for (int source = 0; source < moments->source_count; source++)
        for (int tap = 0; tap < windows[source].taps; tap++)
            *edge++ = rounded(windows[source].rows[row - tap].lane[lane], windows->dropped_bits);
    for (int column = moments->columns; column < moments->stride; column++)
        *edge++ = column == moments->columns;
}

static void open_windows(const Candidates *candidates, Row *const *planes, int row,
                         Window *windows) {
    for (int index = 0; index < candidates->count; index++) {
        Source source = candidates->sources[index];
        windows[index] = (Window){&planes[source.channel][row - source.lag],
                                  candidates->taps[index], candidates->dropped_bits};
    }
    windows[0].rows++; // takes in the sample to predict
    windows[0].taps++;
}

// The variance that a short predictor, fitted to this block alone, leaves.
static double pilot_variance(const Moments *moments, int block) {
    const double *start = edge_before(moments, block), *end = edge_before(moments, block + 1);
    double matrix[PILOT_ORDER + 1][PILOT_ORDER + 1];
    memcpy(matrix[0], products_of(moments, block, 0), sizeof matrix[0]);
    for (int i = 0; i < PILOT_ORDER; i++)
        for (int j = i; j < PILOT_ORDER; j++)
            matrix[i + 1][j + 1] = matrix[i][j] + start[i] * start[j] - end[i] * end[j];
    double least = 1e-12 * matrix[0][0] + 1e-3;
    for (int k = PILOT_ORDER; k > 0; k--) {
        double inverse = 1 / (MAX(matrix[k][k], 0) + least);
        for (int i = 0; i < k; i++)
            for (int j = i; j < k; j++)
                matrix[i][j] -= matrix[i][k] * inverse * matrix[j][k];
    }
    return MAX(matrix[0][0], least) / BLOCK + 0.1;
}

// Bits go with the logarithm of the error, so a quiet block counts as much as a loud one. A weight
// is kept while it is nearly right, because each change costs time in sum_covariance.
static void weigh_blocks(Moments *moments, const Geometry *geometry) {
    // The ends of the frame are steps from and to zero, which would spoil the fit of a pure signal.
    if (geometry->blocks > 4)
        moments->weights[0] = moments->weights[geometry->blocks - 1] = 0;
    double held = 0;
    for (int block = 0; block < geometry->blocks; block++) {
        if (moments->weights[block] == 0)
            continue;
        double variance = pilot_variance(moments, block);
        if (variance * held > 1.5 || variance * held < 1 / 1.5)
            held = 1 / variance;
        moments->weights[block] = held;
    }
}

static void lay_out_columns(Moments *moments, const Candidates *candidates) {
    moments->source_count = candidates->count;
    moments->columns = 1;
    for (int source = 0; source < candidates->count; source++) {
        moments->heads[source] = source ? moments->columns : 0;
        moments->columns += candidates->taps[source];
    }
    moments->heads[candidates->count] = moments->columns;
    moments->stride = stride_for(moments->columns);
}

static bool is_covered(Coverage coverage, int index) {
    switch (coverage) {
    case SHORT_RUNS:
        return index % SHORT_RUN_PERIOD < 2;
    case LONG_RUNS: // at uneven distances, so as not to miss every ping of a regular source
        return (index + index / LONG_RUN_PERIOD * 4) % LONG_RUN_PERIOD < 4;
    case SINGLE_BLOCKS:
        return index % SHORT_RUN_PERIOD == SHORT_RUN_PERIOD / 2;
    case FIRST_BLOCK:
        return index == 0;
    default:
        return true;
    }
}

void measure_moments(Moments *moments, const Candidates *candidates, Row *const *planes,
                     const Geometry *geometry, Coverage coverage) {
    lay_out_columns(moments, candidates);
    Window windows[MAX_SOURCES];
    for (int index = 0; index < geometry->lane_blocks; index++) {
        bool used = is_covered(coverage, index);
        double *products[LANES];
        open_windows(candidates, planes, index * BLOCK, windows);
        for (int lane = 0; lane < LANES; lane++) {
            int block = lane * geometry->lane_blocks + index;
            products[lane] = products_of(moments, block, 0);
            moments->weights[block] = used;
            if (used || index == 0 || is_covered(coverage, index - 1))
                record_edge(moments, windows, -1, lane, block);
        }
        if (used)
            moments->kernels->correlate(moments->correlator, windows, candidates->count, products,
                                        moments->stride);
    }
    record_edge(moments, windows, BLOCK - 1, LANES - 1, LANES * geometry->lane_blocks);
    weigh_blocks(moments, geometry);
}

// A weight is held until the variance moves by half.
bool is_steady(const Moments *moments, const Geometry *geometry) {
    double first = 0;
    for (int block = 0; block < geometry->blocks; block++) {
        first = first ? first : moments->weights[block];
        if (moments->weights[block] != 0 && moments->weights[block] != first)
            return false;
    }
    return true;
}

static void sum_head_row(const Moments *moments, int source, int first_block, int end_block,
                         double *out) {
    memset(out, 0, sizeof *out * moments->stride);
    for (int block = first_block; block < end_block;) {
        const double *rows[ROWS_AT_ONCE];
        double factors[ROWS_AT_ONCE];
        int count = 0;
        for (; block < end_block && count < ROWS_AT_ONCE; block++) {
            rows[count] = products_of(moments, block, source);
            factors[count] = moments->weights[block];
            count += factors[count] != 0;
        }
        moments->kernels->add_rows(out, rows, factors, count, 0, moments->stride);
    }
}

// Sums, wherever the weight changes, the change times the edge's product with itself.
static void sum_edges(const Moments *moments, int first_block, int end_block, double *out) {
    int columns = moments->columns, stride = moments->stride;
    memset(out, 0, sizeof *out * stride * stride);
    double before = 0;
    for (int block = first_block; block <= end_block;) {
        const double *rows[ROWS_AT_ONCE];
        double changes[ROWS_AT_ONCE];
        int count = 0;
        for (; block <= end_block && count < ROWS_AT_ONCE; block++) {
            double after = block < end_block ? moments->weights[block] : 0;
            rows[count] = edge_before(moments, block);
            changes[count] = after - before;
            count += after != before;
            before = after;
        }
        for (int top = 0; top < columns - 1; top += BAND)
            moments->kernels->add_squares(out, stride, top, rows, changes, count);
    }
}

// Delaying two columns by a sample changes their product only at the edges. So each entry follows
// from the one above and to its left, unless one of its columns is a source's head.
void sum_covariance(const Moments *moments, int first_block, int end_block, double *matrix,
                    double *scratch) {
    int columns = moments->columns, stride = moments->stride;
    sum_edges(moments, first_block, end_block, scratch);
    for (int source = 0; source < moments->source_count; source++)
        sum_head_row(moments, source, first_block, end_block,
                     &matrix[moments->heads[source] * stride]);
    for (int source = 0; source < moments->source_count; source++)
        for (int i = moments->heads[source] + 1; i < moments->heads[source + 1]; i++) {
            double *restrict row = &matrix[i * stride];
            const double *above = row - stride, *change = &scratch[(i - 1) * stride];
            memset(row, 0, sizeof *row * stride);
            for (int j = i; j < columns; j++)
                row[j] = above[j - 1] + change[j - 1];
            row[columns] = above[columns] + change[columns];
            for (int later = source + 1; later < moments->source_count; later++)
                row[moments->heads[later]] = matrix[moments->heads[later] * stride + i];
        }
}
