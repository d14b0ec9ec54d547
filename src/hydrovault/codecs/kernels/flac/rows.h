// Interleaved samples as a WAV holds them: at the top of whole bytes, and unsigned in one byte.
// In memory, three bytes are widened to four.

#pragma once

#include "frame.h"

typedef struct {
    void *data;
    int length, channels, depth;
} Rows;

static inline int sample_bytes(int depth) {
    return depth <= 8 ? 1 : depth <= 16 ? 2 : 4;
}
