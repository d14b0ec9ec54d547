// Steim's frames of 16 words, which hold the differences between samples (SEED 2.4, appendix B).
// Samples and differences are taken modulo 2^32.

#pragma once

#include "header.h"

// The first frame's words 1 and 2 hold the first and the last sample.
enum { WORD_BYTES = 4, FIRST_SAMPLE_WORD = 1, LAST_SAMPLE_WORD = 2 };

typedef struct {
    uint32_t first_difference; // From the record before. It is no part of the samples.
    uint32_t last_sample;
} Ends;

// Decodes a record's body. `samples` and `packings`, which has a byte for each word, may be NULL.
// False if the frames are malformed, or hold too few samples.
bool unpack_steim(const Record *record, const uint8_t *body, uint32_t *samples, uint8_t *packings,
                  Ends *ends);

// Flips the bits of `body` that are set in the frames of these samples, but for the first sample's
// word. A word's choice is its packing, or 0 for the fullest that fits. With `marks_fullest`,
// choices that could be 0 become 0. False if the choices are impossible.
bool flip_steim(const Record *record, uint8_t *body, const uint32_t *samples,
                uint32_t first_difference, uint8_t *choices, bool marks_fullest);
