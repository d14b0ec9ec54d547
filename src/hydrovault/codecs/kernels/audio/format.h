// The limits and structures of an integer payload.
// docs/internals/format-audio.md uses the same words.

#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    MAX_CHANNELS = 16,
    MAX_LENGTH = 1 << 24, // samples per channel; keeps every position inside an int

    LANES = 16,  // stretches of time that are coded side by side
    BLOCK = 256, // predictors change, and lanes start, only at multiples of this
    MAX_SHORT_LANE_BLOCKS = 16,

    MAX_SOURCES = 8, // a channel's own past, and up to seven earlier channels
    MAX_TAPS = 64,   // for each source
    MAX_LAG = 128,   // of a source's first tap, in either direction
    MARGIN = MAX_LAG + MAX_TAPS + 2,
    MAX_SHIFT = 23,
    BIAS_FRACTION_BITS = 4,
    MAX_LOW_BITS = 16,

    WARM_UP = 32,    // rows after which a lane's scale forgets its poorly predicted start
    SCALE_BITS = 30, // leaves room to double a scale
    MAX_FRACTION_BITS = 15,
    MAX_START_SCALE = 57,
};

// The widths, in bits, of the fields that describe a frame and its channels.
enum {
    LANE_BLOCKS_FIELD = 4,
    LOW_BITS_FIELD = 5,
    PACKING_FIELD = 5,
    SHIFT_FIELD = 5,
    LEAD_IN_FIELD = 6,
    SOURCE_COUNT_FIELD = 3,
    CHANNEL_FIELD = 4,
    SHAPE_FIELD = 4,
    FAST_RATE_FIELD = 3,
    SLOW_RATE_FIELD = 4,
    FAST_SHARE_FIELD = 3,
    FRACTION_FIELD = 4,
};

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(value, low, high) MIN(MAX(value, low), high)

static inline int divide_up(int value, int divisor) {
    return (value + divisor - 1) / divisor;
}

// The caller's array: `length` rows of interleaved channels, at any alignment.
typedef struct {
    uint8_t *data;
    int length;
    int channels;
    int sample_bytes;
    bool is_unsigned;
} Samples;

// One sample from each lane. A plane is an array of rows that holds a whole channel: the sample
// at time t is in lane t / rows, row t % rows.
typedef struct {
    _Alignas(64) int32_t lane[LANES];
} Row;

typedef struct {
    int length;
    int blocks;
    int lane_blocks;
    int rows;
    int lanes;    // that hold samples
    int low_bits; // that are filtered apart; zero if the values fit 16 bits
    Row lane_length;
} Geometry;

// Sample = base + step * value. A step of zero marks a constant channel.
typedef struct {
    int32_t base;
    uint32_t step;
} OffsetAndStep;

// Tap i of a source reads its channel at time t - lag - i.
typedef struct {
    int channel;
    int lag;
} Source;

typedef struct {
    uint8_t count;
    uint8_t precision[MAX_TAPS];   // fraction bits that are stored; the rest are zero
    int16_t coefficient[MAX_TAPS]; // in units of 2^-shift
} Taps;

// The predictor for one segment, which is a run of blocks.
typedef struct {
    int end_block;
    int shift;
    int64_t bias; // in units of 2^-BIAS_FRACTION_BITS
    Taps taps[MAX_SOURCES];
} Predictor;

// How a channel is predicted. The first source is always its own past.
typedef struct {
    int source_count;
    Source sources[MAX_SOURCES];
    int segment_count;
    Predictor *segments;
    Row lead_in; // stands for all samples before a lane's first, which are not yet decoded
} Plan;

// How the scale follows the codes. Each field is a shift: larger is slower, or weaker.
typedef struct {
    int fast_rate;
    int slow_rate;
    int fast_share;
} Tracking;

// How a channel's codes are sent.
typedef struct {
    int shape;
    Tracking tracking;
    int fraction_bits; // of the scale; fewer make room for larger codes
    Row start_scale;   // in half octaves
} Coding;

// Values that are stored plainly, as `width` bits above the lowest.
typedef struct {
    int32_t lowest;
    int width;
} Packing;
