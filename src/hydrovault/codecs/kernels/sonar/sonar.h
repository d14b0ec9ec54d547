// The sonar kernels. docs/internals/format-sonar.md and format-sonar-learned.md give the arithmetic
// that decoders must follow.
//
// The vector_*.h files are compiled once for each instruction set, by the path_*.c files.
// A decoder accepts any bytes: it returns false or wrong values, and stays inside its buffers.

#pragma once

#include <math.h>
#include <stdlib.h>

#include "arena.h"
#include "bits.h"
#include "cpu.h"

static inline int64_t least(int64_t a, int64_t b) {
    return a < b ? a : b;
}
static inline int64_t greatest(int64_t a, int64_t b) {
    return a > b ? a : b;
}

static inline int64_t clamp(int64_t x, int64_t low, int64_t high) {
    return least(greatest(x, low), high);
}

// The low `bits` bits of `value`, as a signed number.
static inline int32_t wrap(uint32_t value, int bits) {
    return (int32_t)(value << (32 - bits)) >> (32 - bits);
}

// runs.c: ranges of bytes in a buffer

typedef struct {
    const int64_t *starts, *sizes;
    size_t count;
} Runs;

// How many runs or words ahead the next is fetched from memory.
enum { LOOK_AHEAD = 16 };

// Items that state their own size: `head_bytes`, then a count times `unit_bytes`.
typedef struct {
    int64_t head_bytes, count_offset, count_bytes, unit_bytes;
    bool big_endian;
} Chain;

// Unsigned numbers of 1 to 8 bytes. One that would lie outside the buffer is moved into it.
typedef struct {
    const int64_t *positions;
    size_t count, buffer_bytes;
    int width;
    bool big_endian;
} Words;

bool runs_fit(Runs runs, size_t buffer_bytes, size_t *total_bytes);
void gather_runs(Runs runs, const uint8_t *buffer, uint8_t *joined);
void scatter_runs(Runs runs, const uint8_t *joined, uint8_t *buffer);
void sum_runs(Runs runs, const uint8_t *buffer, int64_t *sums);
void peek_words(Words words, const uint8_t *buffer, int64_t *values);
void toggle_words(Words words, const int64_t *values, uint8_t *buffer);
size_t walk_chain(Chain chain, const uint8_t *buffer, int64_t *position, int64_t stop, size_t most,
                  int64_t *starts);
void flip_alternate(const int64_t *counts, size_t runs, int32_t *values);

// beams.c: the predictors of `beam` and `beam-2019`

typedef enum { OVERLAP, RECTANGLE, ALONG } BeamRule;

typedef struct {
    BeamRule rule;
    int bits;
    const int64_t *beam_counts, *sample_counts; // For each fan, and for each beam.
    size_t count;
} Fans;

void predict_beams(const Fans *fans, const int32_t *samples, int32_t *errors);
void restore_beams(const Fans *fans, const int32_t *errors, int32_t *samples);

// huffman.c: the zero counts of `echo`

// A codeword of 48 bits takes more symbols than a frame has bytes.
enum { HUFFMAN_SYMBOLS = 257, HUFFMAN_BITS = 48 };

typedef struct {
    const int32_t *lengths; // Of each symbol's codeword, or 0.
    size_t symbols;
} Huffman;

bool encode_huffman(Huffman code, const int32_t *symbols, size_t n, BitWriter *out);
bool decode_huffman(Huffman code, BitReader *in, int32_t *symbols, size_t n);

// dictionary.c: the distinct values of a column

enum { MAX_DICTIONARY = 8192 };

size_t find_distinct(const int32_t *values, size_t n, int32_t *distinct, size_t most,
                     int32_t *indices);

// exp_golomb.c: residuals too few to pay for the tables and states of rANS

enum { FEW_RESIDUALS = 400 };

bool encode_exp_golomb(const int32_t *residuals, size_t n, BitWriter *out);
bool decode_exp_golomb(BitReader *in, int32_t *residuals, size_t n);

// tables.c: the frequencies of symbols, in each context

// The symbols of a context share 2^precision slots.
enum { SYMBOLS = 256, COARSE = 11, FINE = 12 };

// A context in the high byte and a symbol in the low one.
typedef uint16_t Token;

static inline void tally_tokens(const Token *tokens, size_t n, uint32_t *counts) {
#pragma GCC unroll 16
    for (size_t i = 0; i < n; i++)
        counts[tokens[i]]++;
}

// Turns the count of each token into its share: the first slot << 16 | the number of slots.
// Returns the precision that it chose.
int write_tables(uint32_t *shares, int contexts, BitWriter *out);
int read_precision(BitReader *in);
// The share of each symbol in the next context.
void read_table(BitReader *in, int precision, uint32_t *shares);

// The models

typedef enum { NOTHING, DELTA, SECOND, ABOVE, PLANE, FITTED } Predictor;

enum { COLUMN_TAPS = 4, COLUMN_WEIGHT_BITS = 12, GUIDE_BLOCK = 32 };
enum { IMAGE_TAPS = 6, IMAGE_WEIGHT_BITS = 7 };
enum { WAVE_TAPS = 32, WAVE_WEIGHT_BITS = 11, WAVE_BLOCK = 32, WAVE_PHASES = 4, WAVE_LANES = 16 };
enum { MAX_TAPS = WAVE_TAPS };

enum { MAX_RECORD_BYTES = 256 };

typedef struct {
    int32_t offset, width;
} Field;

typedef struct {
    Runs runs;
    size_t count, record_bytes, columns;
    const Field *fields; // For each column.
    bool big_endian;
} Records;

typedef struct {
    Predictor predictor;
    int bits;
    int16_t *weights;
    const int64_t *counts, *lags; // For each run: its values, and how far back the ping above is.
    size_t runs;
} ColumnModel;

typedef struct {
    const int32_t *first, *second;
    int bits;
} Guides;

typedef struct {
    const int16_t *weights;
    bool circular;
    Runs beams;
    size_t samples, frame_bytes;
} ImageModel;

typedef struct {
    const int16_t *weights; // WAVE_TAPS for each of WAVE_PHASES.
    int fraction_bits;
} WaveModel;

enum { LEARNED_TAPS = 15 };

enum { OWN, TREND, FIRST_GUIDE };

// One thing that a learned column is predicted from.
typedef struct {
    int32_t guide;   // OWN, TREND, or a guide counting from FIRST_GUIDE.
    int32_t lag;     // How many runs back.
    int32_t offset;  // How many rows on.
    int32_t is_step; // Taken less the row before it, and otherwise less the column's last value.
} Tap;

typedef struct {
    const int64_t *counts;
    size_t runs, total, period;
    const double *guides; // `total` levels for each.
    const Tap *taps;
    int tap_count;
    int32_t lowest, highest, first;
    bool floats, circular, has_floor, has_repeats;
    double first_error;
    int stride, interval, memory; // Powers of two, for least squares.
} LearnedModel;

typedef struct RangeCoder RangeCoder;

// The most bytes that `n` values can take.
static inline size_t residuals_bound(size_t n) {
    return 16384 + 9 * n;
}
static inline size_t image_bound(size_t n) {
    return 131072 + 2 * n;
}
static inline size_t guides_bound(size_t n) {
    return 10 * (n / GUIDE_BLOCK);
}
static inline size_t wave_bound(size_t n) {
    return 1024 + 2 * n;
}
static inline size_t learned_bound(size_t n) {
    return 16 + 8 * n;
}

typedef void Sweep(const ColumnModel *model, const int32_t *source, size_t n, int32_t *target);

typedef struct {
    const char *name;
    void (*prepare)(void);
    void (*fit)(const double *rows, size_t n, int taps, int weight_bits, int16_t *weights);
    void (*split_records)(const Records *records, const uint8_t *frame, int32_t *columns);
    void (*join_records)(const Records *records, const int32_t *columns, uint8_t *frame);
    float (*choose_predictor)(ColumnModel *model, const int32_t *values, size_t n);
    Sweep *predict_column, *restore_column;
    int64_t (*subtract_guides)(Guides guides, int32_t *residuals, size_t n, BitWriter *out);
    bool (*add_guides)(Guides guides, int32_t *residuals, size_t n, BitReader *in);
    bool (*encode_residuals)(const int32_t *residuals, size_t n, BitWriter *out);
    bool (*decode_residuals)(BitReader *in, int32_t *residuals, size_t n);
    bool (*fit_image)(const ImageModel *model, const uint8_t *frame, int16_t *weights);
    bool (*encode_image)(const ImageModel *model, const uint8_t *frame, BitWriter *out);
    bool (*decode_image)(const ImageModel *model, BitReader *in, uint8_t *frame);
    bool (*split_wave)(WaveModel model, const uint16_t *floats, size_t n, int32_t *scales,
                       int32_t *residuals, BitWriter *rest);
    bool (*join_wave)(WaveModel model, const int32_t *scales, const int32_t *residuals,
                      BitReader *rest, size_t n, uint16_t *floats);
    bool (*code_learned)(const LearnedModel *model, RangeCoder *coder, int32_t *values);
} Kernels;

extern const Kernels portable_kernels, avx2_kernels, avx512_kernels;
