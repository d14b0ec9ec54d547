// The codec for frames of integer samples.

#pragma once

#include "kernels.h"

typedef enum { DONE, NO_ROOM, NO_MEMORY, MALFORMED } Outcome;

// Gives NO_ROOM if the payload would take more than `*size` bytes, and otherwise sets `*size`.
Outcome encode_integers(const Kernels *kernels, const Samples *samples, bool max_effort,
                        uint8_t *payload, size_t *size);

// Safe on any payload. The samples are undefined unless it gives DONE.
Outcome decode_integers(const Kernels *kernels, const uint8_t *payload, size_t size,
                        const Samples *samples);
