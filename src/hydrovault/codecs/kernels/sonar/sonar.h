// The sonar kernels. docs/format-sonar.md gives the arithmetic that decoders must follow.
//
// A decoder accepts any bytes: it returns false or wrong values, and stays inside its buffers.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "bitstream.h"

#define INLINE static inline __attribute__((always_inline))

// Plain loops, compiled a second time for AVX2 and chosen when the module loads.
#if defined(__x86_64__) && defined(__GLIBC__)
#define VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define VECTORISED
#endif

INLINE int64_t least(int64_t a, int64_t b) {
    return a < b ? a : b;
}
INLINE int64_t greatest(int64_t a, int64_t b) {
    return a > b ? a : b;
}
INLINE int64_t clamp(int64_t x, int64_t low, int64_t high) {
    return least(greatest(x, low), high);
}

// The low `bits` bits of `value`, as a signed number.
INLINE int32_t wrap(uint32_t value, int bits) {
    return (int32_t)(value << (32 - bits)) >> (32 - bits);
}

// runs.c: ranges of bytes in a buffer

typedef struct {
    const int64_t *starts, *sizes;
    size_t count;
} Runs;

// Items that state their own size: `head_bytes`, then a count times `unit_bytes`.
typedef struct {
    int64_t head_bytes, count_offset, count_bytes, unit_bytes;
    bool big_endian;
} Chain;

bool runs_fit(Runs runs, size_t buffer_bytes, size_t *total_bytes);
void gather_runs(Runs runs, const uint8_t *buffer, uint8_t *joined);
void scatter_runs(Runs runs, const uint8_t *joined, uint8_t *buffer);
void sum_runs(Runs runs, const uint8_t *buffer, int64_t *sums);
size_t walk_chain(Chain chain, const uint8_t *buffer, int64_t *position, int64_t stop, size_t most,
                  int64_t *starts);

// predict.c: one column of integers

typedef enum { NOTHING, DELTA, SECOND, ABOVE, PLANE, FITTED, PREDICTORS } Predictor;

enum { COLUMN_TAPS = 8 };

typedef struct {
    Predictor predictor;
    int bits;
    const int16_t *weights;
    const int64_t *counts, *lags; // For each run: its values, and how far back the ping above is.
    size_t runs;
} ColumnModel;

bool predict_column(const ColumnModel *model, const int32_t *values, size_t n, int32_t *residuals);
bool restore_column(const ColumnModel *model, const int32_t *residuals, size_t n, int32_t *values);

// guides.c: what two other columns' residuals tell about this one's

typedef struct {
    const int32_t *first, *second;
    int bits;
} Guides;

size_t guides_bound(size_t n);
int64_t subtract_guides(Guides guides, int32_t *residuals, size_t n, BitWriter *out);
bool add_guides(Guides guides, int32_t *residuals, size_t n, BitReader *in);

// dictionary.c

enum { MAX_DICTIONARY = 8192 };

size_t find_distinct(const int32_t *values, size_t n, int32_t *distinct, size_t most,
                     int32_t *indices);

// residuals.c

size_t residuals_bound(size_t n);
bool encode_residuals(const int32_t *residuals, size_t n, BitWriter *out);
bool decode_residuals(BitReader *in, int32_t *residuals, size_t n);

// image.c: beams of 8-bit samples

enum { IMAGE_TAPS = 9 };

typedef struct {
    const int16_t *weights;
    bool circular;
    const int64_t *counts;
    size_t beams;
} ImageModel;

size_t image_bound(size_t n);
bool encode_image(const ImageModel *model, const int8_t *samples, size_t n, BitWriter *out);
bool decode_image(const ImageModel *model, BitReader *in, int8_t *samples);

// wave.c: oscillating 16-bit floats

enum { WAVE_TAPS = 32, WAVE_BLOCK = 32, WAVE_PHASES = 4 };

typedef struct {
    const int16_t *weights; // WAVE_TAPS for each of WAVE_PHASES.
    int fraction_bits;
} WaveModel;

size_t wave_bound(size_t n);
void split_wave(WaveModel model, const uint16_t *floats, size_t n, int32_t *scales,
                int32_t *residuals, BitWriter *rest);
bool join_wave(WaveModel model, const int32_t *scales, const int32_t *residuals, BitReader *rest,
               size_t n, uint16_t *floats);
