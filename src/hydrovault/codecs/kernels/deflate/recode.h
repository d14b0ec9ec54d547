// Splits a stretch of a gzip file into corrections to what its content predicts, and joins it
// again.

#pragma once

#include "matches.h"

typedef enum { DONE, MALFORMED, NO_MEMORY, TOO_LARGE } Outcome;

typedef struct {
    const uint8_t *data;
    size_t size, history; // the size includes the history
} Content;

// Bits that are deflate blocks. All others are kept as they are.
typedef struct {
    int64_t start, stop;
} BitRange;

typedef struct {
    BitReader reader;
    const char *ranges; // of BitRange, which need not be aligned
    size_t range_count;
    size_t size; // in bytes. The last block may reach up to seven bits further
} Stretch;

// To price a setting, stops after the block that reaches `trial_bytes` of content, if that is set.
// With `may_assume` it is much quicker, but the result may not join to the same bytes.
Outcome split_stretch(Stretch stretch, Content content, int level, int hash_bits, bool may_assume,
                      size_t trial_bytes, Coder *encoder);

Outcome join_stretch(Coder decoder, Content content, BitWriter writer);
