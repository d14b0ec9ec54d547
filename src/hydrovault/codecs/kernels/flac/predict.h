// A channel's samples to a subframe's values and back, in place.
//
// Values have 64 bits because the side channel of 32-bit audio has 33. Sums wrap, so that no
// input is undefined.

#pragma once

#include "frame.h"

void to_values(const Subframe *subframe, int64_t *samples);
void to_samples(const Subframe *subframes, int64_t *const *values, int count);

// Left and right to the pair that the header names, and back.
void to_stereo_pair(const Header *header, int64_t *first, int64_t *second);
void to_left_and_right(const Header *header, int64_t *first, int64_t *second);
