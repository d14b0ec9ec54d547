// Codes the choices of a FLAC encoder, in either direction: each function writes its struct's
// fields or fills them in. One that returns false has read something that FLAC forbids.
//
// docs/internals/format-flac.md gives the model to the bit.

#pragma once

#include "arithmetic.h"
#include "frame.h"

enum { ERROR_CONTEXTS = 18, LEVEL_CONTEXTS = 5 };

typedef struct {
    Field type, wasted_bits, precision, shift, has_wide_parameters, partition_order;
    int32_t expected[MAX_ORDER]; // the recent mean of each coefficient, at MAX_SHIFT
} ChannelModel;

// Starts as zeros, apart from the coder.
typedef struct {
    Coder coder;
    Field is_variable, size_code, rate_code, channel_code, depth_code, size_field, rate_field;
    Field step, surplus_number_bytes, padding;
    uint64_t last_number;
    int last_block_size;
    ChannelModel channels[MAX_CHANNELS], side_channel;
    Tree error_lengths[ERROR_CONTEXTS];
    Field parameters[LEVEL_CONTEXTS];
} Choices;

bool code_header(Choices *choices, int stream_depth, Header *header);
bool code_predictor(Choices *choices, const Header *header, int channel, Subframe *subframe);

// Comes after the predictor, since it is the residuals in `values` that foretell the parameters.
bool code_partitions(Choices *choices, const Header *header, int channel, Subframe *subframe,
                     const int64_t *values);

void code_padding(Choices *choices, int *padding);
