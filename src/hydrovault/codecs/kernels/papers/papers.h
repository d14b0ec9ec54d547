// The kernels of the papers' codecs. docs/internals/format-papers.md has every layout.

#pragma once

#include "msb_bits.h"

// Compiles a function twice, and lets the loader pick. Both copies decode to the same samples.
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(__clang__)
#define WITH_AVX2 __attribute__((flatten, target_clones("default", "arch=x86-64-v3")))
#else
#define WITH_AVX2
#endif

static inline size_t smaller(size_t one, size_t other) {
    return one < other ? one : other;
}

// Entropy coders. Each call codes one partition, which starts with the parameters chosen for it.

typedef enum { GOLOMB, RICE, EXP_GOLOMB, SUBEXPONENTIAL, CASCADE, ADAPTIVE, CODER_COUNT } Coder;

enum { MAX_PARTITION = 1 << 20, MAX_STAGES = 24 };

void put_universal(MsbWriter *writer, Coder coder, const int32_t *values, size_t count);
void take_universal(MsbReader *reader, Coder coder, int32_t *values, size_t count);
void put_cascade(MsbWriter *writer, const int32_t *values, size_t count);
void take_cascade(MsbReader *reader, int32_t *values, size_t count);
void put_adaptive(MsbWriter *writer, const int32_t *values, size_t count);
void take_adaptive(MsbReader *reader, int32_t *values, size_t count);

// The bits of each stage of a cascade code. The sign bit is not counted.
typedef struct {
    uint8_t widths[MAX_STAGES];
    int stages;
    uint64_t covered; // the largest magnitude that these stages can write
    uint64_t bits;    // what they spend on the values
} Allocation;

typedef struct {
    bool has_negatives;
    bool has_zeros;
    Allocation allocation;
    int searches;
} CascadeCode;

CascadeCode design_cascade(const int32_t *values, size_t count);

// Linear prediction. Each channel is predicted from the past of every channel in its group.

enum { MAX_CHANNELS = 16, MAX_ORDER = 32, MAX_SHIFT = 24 };

typedef struct {
    size_t length;
    size_t block;
    int channels;
    int group;
    int order;
    int sample_bits;
    const int32_t *means;        // [channel]
    const int32_t *shifts;       // [block][channel]
    const int32_t *coefficients; // [block][channel][oldest lag first][channel in the group]
} Predictor;

// Samples are [time][channel], residuals [channel][time], and `sums` [block][group][lag][i][j].
void correlate(const Predictor *shape, size_t training, const int32_t *samples, double *sums);
void subtract_predictions(const Predictor *predictor, const int32_t *samples, int32_t *residuals);
void add_predictions(const Predictor *predictor, const int32_t *residuals, int32_t *samples);

// X3. Samples are [time][channel].

enum { X3_CODES = 3, X3_MAX_ZEROS = 48, X3_MAX_RICE_ORDER = 23 };

typedef struct {
    int channels;
    int sample_bits;
    int block; // 0 is a recorder with compression off: every sample is raw
    int orders[X3_CODES];
    int thresholds[X3_CODES];
} X3;

// `escapes` is NULL, or holds for each row the length of an escaped round that starts there.
void put_x3_frame(MsbWriter *writer, const X3 *x3, const int32_t *samples, size_t length,
                  const uint8_t *escapes);
// Raises each of `peaks` to the largest difference met under that Rice code.
void take_x3_frame(MsbReader *reader, const X3 *x3, int32_t *samples, size_t length,
                   uint8_t *escapes, uint32_t *peaks);
