// The loops over single samples. Each is written once, in a vector_*.h file, and compiled for
// every instruction set by a path_*.c file. All paths give the same integers.

#pragma once

#include "format.h"

typedef struct {
    int32_t lowest;
    int32_t highest;
} Extent;

// A channel's own past is read in runs of this many taps. Coefficients beyond the count are zero.
enum { RUN_TAPS = 8 };

// The predictors that the lanes use in one row of blocks, laid out for vectors.
typedef struct {
    const Predictor *current[LANES];
    int pair_count[MAX_SOURCES];
    bool has_one_shift;
    Row pairs[MAX_SOURCES][MAX_TAPS / 2]; // two coefficients in each element
    Row half_shift;                       // brings a sum to halves of a unit
    Row fraction;                         // of the bias
    Row offset;                           // the rest of the bias
    Row below_unit;                       // the bits of a sum that are a fraction
    Row high_down, high_up;               // shifts that bring the high sum to whole units
} LanePredictors;

// How wide values are cut in two. All lanes are alike, but x86 shifts faster by rows of counts.
typedef struct {
    Row low_bits;
    Row middle;  // of the low half's range
    Row largest; // value whose high half fits
} Halving;

enum { HISTORY_ROWS = MAX_TAPS + BLOCK };

// Earlier channels are summed this many rows at a time, which keeps the work in the nearest cache.
enum { SOURCE_ROWS = 64 };

// Working rows for prediction. Index 0 is for the values' high halves, index 1 for their low ones.
typedef struct {
    LanePredictors predictors;
    Halving halving;
    bool has_sums; // from earlier channels
    Row sums[2][BLOCK];
    Row inputs[2][MAX_TAPS + SOURCE_ROWS];
    Row past[MAX_TAPS]; // the channel's values just before this row of blocks
    Row history[2][HISTORY_ROWS];
} Filter;

// For a sample pair, a lane moves at most one word for a symbol, one for a width and four of plain
// bits.
enum { MAX_BLOCK_WORDS = 6 * LANES * BLOCK / 2 + LANES };

enum { SYMBOL_STATE, PLAIN_STATE, STATES };
enum { STATE_FLOOR = 1 << 16 };

// The interleaved rANS coders. Words are written backwards and read forwards.
typedef struct {
    Row states[STATES];
    uint16_t *cursor;
} Rans;

static inline void start_rans(Rans *rans, uint16_t *cursor) {
    for (int state = 0; state < STATES; state++)
        for (int lane = 0; lane < LANES; lane++)
            rans->states[state].lane[lane] = STATE_FLOOR;
    rans->cursor = cursor;
}

// What decoding one channel needs, and carries from one row of blocks to the next.
typedef struct {
    const Geometry *geometry;
    const Plan *plan;
    const Coding *coding;
    const uint32_t *slots;
    Row *const *planes;
    Filter *filter;
    Rans *rans;
    const Row *last_block;
    bool was_loud; // the last block did not fit its low halves, so the next may not either
    Row fast_mean;
    Row slow_mean;
    Row level;
} ChannelDecoder;

// Tap i of a window reads rows[t - i], for t in one row of blocks.
typedef struct {
    const Row *rows;
    int taps;
    int dropped_bits; // are rounded off each value
} Window;

enum { MAX_DIGITS = 3 };
enum { SPARE_LAGS = 3 }; // may be summed beyond a window's taps, and are ignored

enum { MAX_COLUMNS = 1 + MAX_TAPS * MAX_SOURCES };
enum { SUM_COLUMNS = MAX_COLUMNS - 1 + LANES }; // whole squares of lanes, for transposing

typedef struct {
    Row heads[MAX_SOURCES][MAX_DIGITS][BLOCK / 2];
    Row rounded[MAX_SOURCES][MAX_TAPS + 1 + BLOCK];
    Row window[SPARE_LAGS + MAX_TAPS + 1 + BLOCK];
    Row sums[MAX_SOURCES][MAX_DIGITS][SUM_COLUMNS]; // of each head's digits times each column
    _Alignas(64) int32_t by_lane[LANES][SUM_COLUMNS];
} Correlator;

// A sketch is a short, levelled stretch of prediction errors, for comparing channels cheaply.
enum { SKETCH_REACH = 96, SKETCH_CORE = 128, SKETCH_LAGS = 2 * SKETCH_REACH };

typedef struct {
    Row pairs[SKETCH_CORE + 2 * SKETCH_REACH];
    double energy;
} Sketch;

// Rows of doubles are aligned to, and padded to a multiple of, this many.
enum { REAL_ALIGNMENT = 8 };
enum { MAX_STRIDE = MAX_COLUMNS + REAL_ALIGNMENT };

// Rows of a matrix that are worked on together, so that they share each load.
enum { BAND = 4 };

typedef struct {
    const char *name;
    void (*prepare)(void);

    // vector_lanes.h
    void (*split_lanes)(const Samples *, const Geometry *, Row *const *planes, Extent *);
    void (*join_lanes)(const Row *const *blocks, const OffsetAndStep *, int first_row,
                       const Geometry *, const Samples *);

    // vector_grid.h
    uint32_t (*common_step)(const Row *plane, const Geometry *, Extent);
    int (*to_values)(Row *plane, const Geometry *, int32_t lowest, uint32_t step, uint32_t centre);

    // vector_predict.h
    void (*find_codes)(Filter *, const Plan *, Row *const *planes, int first_row, const Geometry *,
                       Row *block);

    // vector_scale.h, vector_tokens.h and vector_put.h
    void (*mean_sums)(const Row *codes, int rows, float means[LANES]);
    void (*find_tokens)(const Coding *, const Geometry *, const Row *codes, int rows, Row *tokens);
    double (*count_bits)(const Row *codes, const Row *tokens, int rows);
    void (*encode_block)(Rans *, const Row *codes, const Row *tokens);

    // vector_decode.h
    void (*decode_block)(ChannelDecoder *, int first_row, Row *values);

    // vector_statistics.h
    void (*correlate)(Correlator *, const Window *, int count, double *const out[LANES],
                      int stride);
    void (*make_sketch)(Filter *, const Plan *, Row *const *planes, const Geometry *, Sketch *);
    void (*compare_sketches)(const Sketch *target, const Sketch *source, double sums[SKETCH_LAGS]);

    // vector_algebra.h
    void (*add_rows)(double *out, const double *const *rows, const double *factors, int count,
                     int from, int to);
    void (*add_squares)(double *matrix, int stride, int top, const double *const *rows,
                        const double *weights, int count);
    double (*dot)(const double *a, const double *b, int from, int to);
} Kernels;

extern const Kernels sse2_kernels, portable_kernels, avx2_kernels, avx512_kernels;
