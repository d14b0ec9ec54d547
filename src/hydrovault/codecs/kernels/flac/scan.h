// Finds frames in bytes that may hold anything, without decoding their samples.

#pragma once

#include "frame.h"

// More than the largest frame of plain samples, which no sane encoder exceeds.
enum { MAX_FRAME_BYTES = 4 << 20 };

typedef struct {
    const uint8_t *data;
    size_t size;
    int stream_depth;
    size_t wasted_bytes; // parsed so far for frames that proved false; kept from call to call
} Scanner;

// Sound frames that adjoin, hold the same kind of samples, and are numbered in sequence.
typedef struct {
    size_t start, stop;
    int frame_count, sample_count;
    Header first, last;
} Chain;

// The first chain that starts in [from, before). It grows until it has MAX_FRAME_BYTES, or until
// another frame would take it past `max_samples`.
bool find_chain(Scanner *scanner, size_t from, size_t before, int max_samples, Chain *chain);
