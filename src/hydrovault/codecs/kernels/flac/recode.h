// Takes whole frames apart into samples and coded choices, and puts them together again.

#pragma once

#include "rows.h"

typedef enum {
    DONE,
    INEXACT, // the samples are decoded, but the frames cannot be rebuilt from them
    MALFORMED,
    NO_MEMORY,
} Outcome;

// Fills `rows` from frames that hold just that many samples. `*choices_size` is the room in
// `choices`, and then the bytes used; too little room is INEXACT.
Outcome split_frames(MsbReader frames, const Rows *rows, uint8_t *choices, size_t *choices_size);

// Fills the whole of `frames`.
Outcome join_frames(const uint8_t *choices, size_t choices_size, const Rows *rows,
                    MsbWriter frames);
