// A FLAC frame, as the choices that its encoder made (RFC 9639, section 9).
//
// Every choice that the format leaves open has a field here, even those that no sound encoder
// makes. So these fields and the samples determine the frame's bytes.

#pragma once

#include "msb_bits.h"

enum {
    SYNC_CODE = 0x7FFC,
    MAX_CHANNELS = 8,
    MAX_DEPTH = 32,
    MAX_BLOCK_SIZE = 1 << 16,
    MAX_ORDER = 32,
    MAX_PRECISION = 15,
    MAX_SHIFT = 15,
    MAX_PARTITIONS = 1 << 15,
    NUMBER_BITS = 36,
    MAX_NUMBER_BYTES = 7,
};

// Channel codes below these count independent channels.
enum { LEFT_SIDE = 8, SIDE_RIGHT = 9, MID_SIDE = 10 };

typedef struct {
    int is_variable;
    int size_code, rate_code, channel_code, depth_code;
    int size_field, rate_field; // the values that some codes put after the number
    uint64_t number;            // of the frame, or of its first sample
    int surplus_number_bytes;   // beyond the fewest that hold it

    // What the codes mean. A rate of zero is the stream's.
    int block_size, rate_hz, channels, depth;
} Header;

// A predictor's order is added to its type: FIXED + order, or LINEAR + order - 1.
enum { CONSTANT = 0, VERBATIM = 1, FIXED = 8, MAX_FIXED_ORDER = 4, LINEAR = 32 };

// A partition's parameter is a Rice parameter, or this plus the width of its plain residuals.
enum { ESCAPED = 32 };

// One channel of a frame. Its `values`, kept apart, are `order` samples and then residuals.
typedef struct {
    int type, wasted_bits;
    int precision, shift;
    int32_t coefficients[MAX_ORDER];
    int has_wide_parameters, partition_order;
    uint8_t parameters[MAX_PARTITIONS];

    int length, order;
    int width; // of a sample, without its wasted bits
} Subframe;

typedef struct {
    int start, stop;
} Partition;

int size_field_bits(const Header *header);
int rate_field_bits(const Header *header);
int fewest_number_bytes(uint64_t number);

// These two work out what the codes mean, and return false if the format forbids them.
bool interpret_header(Header *header, int stream_depth);
bool interpret_type(Subframe *subframe, const Header *header, int channel);

bool is_side_channel(const Header *header, int channel);
bool has_valid_partitions(const Subframe *subframe);

static inline bool is_predicted(const Subframe *subframe) {
    return subframe->type >= FIXED;
}

static inline int parameter_bits(const Subframe *subframe) {
    return 4 + subframe->has_wide_parameters;
}

static inline int escape_code(const Subframe *subframe) {
    return (1 << parameter_bits(subframe)) - 1;
}

static inline Partition partition_at(const Subframe *subframe, int index) {
    int length = subframe->length >> subframe->partition_order;
    return (Partition){index ? index * length : subframe->order, (index + 1) * length};
}
