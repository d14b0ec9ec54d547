// Unpacks a deflate stream a few blocks at a time, and as far as it goes if it is damaged.

#pragma once

#include "block.h"

// These numbers are those of `Ending` in deflate.py.
typedef enum { PAUSED, FINISHED, BROKEN, OUT_OF_ROOM } Ending;

typedef struct {
    uint8_t *data; // from the earliest byte that a match may copy
    size_t size, capacity;
} Output;

// Pauses between blocks once the output has `enough_bytes` or the reader is at `enough_bits`.
// A broken stream leaves the reader after its last whole header, token or stored byte.
Ending inflate_blocks(BitReader *reader, Output *output, size_t enough_bytes, size_t enough_bits);
