// The encoder's sums of products.
//
// A signal that is 80 dB above its prediction error needs sums that float32 cannot hold. So values
// are cut into digits small enough for 16-bit multiplication, whose sums over a block are exact.

#pragma once

#include <math.h>

#include "vector_lanes.h"
#include "vector_predict.h"

// The two digits' widths add up to 24 bits, which leaves 8 for the rows of a block.
typedef struct {
    int head_count, head_bits;
    int window_count, window_bits;
} Digits;

static Digits choose_digits(const Window *windows, int count) {
    Extent extent = {0, 0};
    for (int index = 0; index < count; index++)
        extent = widen_extent(extent, windows[index].rows - windows[index].taps + 1,
                              BLOCK + windows[index].taps - 1);
    int64_t peak = MAX(-(int64_t)extent.lowest - 1, extent.highest) + 1;
    if (peak * peak <= INT32_MAX / BLOCK)
        return (Digits){1, 0, 1, 0};
    if (peak <= 1 << 15)
        return (Digits){2, 8, 1, 0};
    return peak <= 1 << 23 ? (Digits){2, 12, 2, 12} : (Digits){3, 11, 3, 11};
}

// Digits are signed, so that each is as small as it can be.
INLINE Vector digit_of(Vector value, int place, int count, int bits) {
    for (int lower = 0; lower < place; lower++)
        value = shift_signed(value, bits) + (value >> (bits - 1) & 1);
    return place == count - 1 ? value : shift_signed(value << (32 - bits), 32 - bits);
}

// Pairs the digits of every `step`th row with those of the row before.
INLINE void pair_digits(const Row *values, int pair_count, int step, int place, int count, int bits,
                        Row *pairs) {
    FOR_PARTS (part) {
        Vector now = digit_of(load(values - 1, part), place, count, bits);
        for (int pair = 0; pair < pair_count; pair++) {
            const Row *row = &values[pair * step];
            Vector before = step == 1 ? now : digit_of(load(row - 1, part), place, count, bits);
            now = digit_of(load(row, part), place, count, bits);
            store(&pairs[pair], part, pair_of(now, before));
        }
    }
}

enum { LAGS_AT_ONCE = 8, HALF_BATCH = SPARE_LAGS + 1 };

// sums[lag] = the sum over i of head[i * head_step] times window[2 * i - lag], pair by pair.
INLINE void sum_products(const Row *head, int head_step, const Row *window, int pair_count,
                         int lags, Row *sums) {
    for (int part = 0; part < PARTS; part++) {
        PairSum batch[LAGS_AT_ONCE + 1];
        FOR_UNROLLED (lag, lags)
            batch[lag] = start_pair_sum(splat(0));
        for (ptrdiff_t pair = 0; pair < pair_count; pair++) {
            Vector factor = load(&head[pair * head_step], part);
            FOR_UNROLLED (lag, lags)
                batch[lag] =
                    extend_pair_sum(batch[lag], factor, load(&window[2 * pair - lag], part));
        }
        FOR_UNROLLED (lag, lags)
            store(&sums[lag], part, finish_pair_sum(batch[lag]));
    }
}

// It may write SPARE_LAGS more sums than there are taps.
static void sum_taps(const Row *head, const Row *window, int taps, Row *sums) {
    int tap = 0;
    if (taps % HALF_BATCH == 1 && taps > LAGS_AT_ONCE) {
        sum_products(head, 1, window, BLOCK / 2, LAGS_AT_ONCE + 1, sums);
        tap = LAGS_AT_ONCE + 1;
    }
    for (; tap + HALF_BATCH < taps; tap += LAGS_AT_ONCE)
        sum_products(head, 1, window - tap, BLOCK / 2, LAGS_AT_ONCE, &sums[tap]);
    if (tap < taps)
        sum_products(head, 1, window - tap, BLOCK / 2, HALF_BATCH, &sums[tap]);
}

// Cuts a window's first tap into digits, and returns its sum over the block.
static void prepare_head(Row (*heads)[BLOCK / 2], Window window, Digits digits,
                         double totals[LANES]) {
    memset(totals, 0, sizeof(double) * LANES);
    for (int place = 0; place < digits.head_count; place++) {
        pair_digits(window.rows + 1, BLOCK / 2, 2, place, digits.head_count, digits.head_bits,
                    heads[place]);
        Row sums;
        FOR_PARTS (part) {
            Vector sum = {0};
            for (int pair = 0; pair < BLOCK / 2; pair++)
                sum = add_pairs(sum, load(&heads[place][pair], part), splat(0x10001));
            store(&sums, part, sum);
        }
        for (int lane = 0; lane < LANES; lane++)
            totals[lane] += (double)sums.lane[lane] *
                            ((int64_t)1 << (place * digits.head_bits + window.dropped_bits));
    }
}

// Sums one digit of a window's taps times every digit of every head, from `column` on.
static void correlate_window(Correlator *work, Window window, int place, int column, int head_count,
                             Digits digits) {
    int reach = window.taps - 1;
    pair_digits(window.rows + 1 - reach, BLOCK - 1 + reach, 1, place, digits.window_count,
                digits.window_bits, &work->window[SPARE_LAGS]);
    for (int head = 0; head < head_count; head++)
        for (int digit = 0; digit < digits.head_count; digit++)
            sum_taps(work->heads[head][digit], &work->window[SPARE_LAGS + reach], window.taps,
                     &work->sums[head][digit][column]);
}

// Adds each lane's sums, times a weight, to that lane's row of doubles at `offset`.
static void add_to_lanes(Correlator *work, const Row *sums, int columns, double weight,
                         bool is_first, double *const out[LANES], int offset) {
    for (int column = 0; column < columns; column += WIDTH)
        for (int part = 0; part < PARTS; part++)
            transpose((Vector *)&work->by_lane[part * WIDTH][column], SUM_COLUMNS / WIDTH,
                      (const Vector *)&sums[column] + part, PARTS);
    for (int lane = 0; lane < LANES; lane++)
        for (int column = 0; column < columns; column += REAL_WIDTH) {
            typedef int32_t Integers __attribute__((vector_size(4 * REAL_WIDTH), may_alias));
            RealVector *total = (RealVector *)&out[lane][offset + column];
            RealVector term =
                __builtin_convertvector(*(Integers *)&work->by_lane[lane][column], RealVector);
            *total = is_first ? weight * term : *total + weight * term;
        }
}

// The same window on a copy of its values, in units of 2^dropped_bits.
static Window round_window(Window window, Row *copy) {
    const Row *values = window.rows - (window.taps - 1);
    const Vector down = splat(window.dropped_bits - 1);
    for (int row = 0; row < BLOCK + window.taps - 1; row++)
        FOR_PARTS (part) {
            Vector halves = shift_all_signed(load(&values[row], part), down);
            store(&copy[row], part, halves - shift_signed(halves, 1));
        }
    window.rows = copy + (window.taps - 1);
    return window;
}

// For each lane's block, writes one row of `stride` doubles for each window: the sums of the
// window's first tap times every tap of every window, and then of that tap alone.
static void correlate(Correlator *work, const Window *exact, int count, double *const out[LANES],
                      int stride) {
    Window windows[MAX_SOURCES];
    for (int index = 0; index < count; index++)
        windows[index] =
            exact->dropped_bits ? round_window(exact[index], work->rounded[index]) : exact[index];
    Digits digits = choose_digits(windows, count);
    double head_sums[MAX_SOURCES][LANES];
    for (int head = 0; head < count; head++)
        prepare_head(work->heads[head], windows[head], digits, head_sums[head]);
    int columns = 0;
    for (int place = 0; place < digits.window_count; place++) {
        columns = 0;
        for (int index = 0; index < count; columns += windows[index++].taps)
            correlate_window(work, windows[index], place, columns, count, digits);
        for (int head = 0; head < count; head++)
            for (int digit = 0; digit < digits.head_count; digit++) {
                int bits = place * digits.window_bits + digit * digits.head_bits;
                add_to_lanes(work, work->sums[head][digit], columns,
                             ldexp(1, bits + 2 * exact->dropped_bits), place + digit == 0, out,
                             head * stride);
            }
    }
    for (int lane = 0; lane < LANES; lane++)
        for (int head = 0; head < count; head++)
            for (int tap = columns; tap < stride; tap++)
                out[lane][head * stride + tap] = tap == columns ? head_sums[head][lane] : 0;
}

static double sum_lanes(const Row *row) {
    int64_t sum = 0;
    for (int lane = 0; lane < LANES; lane++)
        sum += row->lane[lane];
    return (double)sum;
}

// Brings all lanes to one level and clips them, so that one loud moment cannot decide.
static void make_sketch(Filter *filter, const Plan *plan, Row *const *planes,
                        const Geometry *geometry, Sketch *sketch) {
    const int core = (WARM_UP + BLOCK - SKETCH_CORE) / 2;
    Row errors[BLOCK];
    const Row *values = planes[plan->sources[0].channel];
    if (begin_known_block(filter, plan, planes, 0, geometry) == 1)
        compare_with_prediction(filter, values, 1, false, errors);
    else
        compare_with_prediction(filter, values, 2, false, errors);
    fill_idle_lanes(geometry, 0, 0, errors);
    FOR_PARTS (part) {
        FloatVector mean = {0};
        for (int row = core; row < core + SKETCH_CORE; row++)
            mean += to_float(magnitude(maximum(load(&errors[row], part), splat(-INT32_MAX))));
        mean /= (float)SKETCH_CORE;
        Vector limit = from_float(to_float(minimum(from_float(mean / 4), splat(1 << 26)) + 1) * 12);
        Vector before = {0};
        for (int index = 0; index < SKETCH_CORE + 2 * SKETCH_REACH; index++) {
            int row = core - SKETCH_REACH + index;
            Vector now = row >= WARM_UP && row < BLOCK ? load(&errors[row], part) : splat(0);
            now = from_float(to_float(maximum(minimum(now, limit), -limit)) * (64 / (mean + 1)));
            store(&sketch->pairs[index], part, pair_of(now, before));
            before = now;
        }
    }
    Row energy;
    const Row *pairs = &sketch->pairs[SKETCH_REACH + 1];
    sum_products(pairs, 2, pairs, SKETCH_CORE / 2, 1, &energy);
    sketch->energy = sum_lanes(&energy);
}

// sums[i] is for the source delayed by i - SKETCH_REACH + 1 samples.
static void compare_sketches(const Sketch *target, const Sketch *source, double sums[SKETCH_LAGS]) {
    for (int first = 0; first < SKETCH_LAGS; first += LAGS_AT_ONCE) {
        Row batch[LAGS_AT_ONCE];
        sum_products(&target->pairs[SKETCH_REACH + 1], 2, &source->pairs[SKETCH_LAGS - first],
                     SKETCH_CORE / 2, LAGS_AT_ONCE, batch);
        for (int lag = 0; lag < LAGS_AT_ONCE; lag++)
            sums[first + lag] = sum_lanes(&batch[lag]);
    }
}
