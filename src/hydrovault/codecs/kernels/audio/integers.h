// The codec for frames of integer samples.

#pragma once

#include "arena.h"
#include "kernels.h"

typedef enum { DONE, NO_ROOM, NO_MEMORY, MALFORMED } Outcome;

// A payload in two pieces, where the encoder made them, so that it need be copied only once.
typedef struct {
    Arena arena;
    uint8_t *head; // the bit fields and the states
    size_t head_bytes;
    const uint16_t *words;
    size_t word_bytes;
} Payload;

// Gives NO_ROOM if the payload would be larger than the samples. Close its arena in any case.
Outcome encode_integers(const Kernels *kernels, const Samples *samples, bool max_effort,
                        Payload *payload);

// Safe on any payload. The samples are undefined unless it gives DONE.
Outcome decode_integers(const Kernels *kernels, const uint8_t *payload, size_t size,
                        const Samples *samples);
