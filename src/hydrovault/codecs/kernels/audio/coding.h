// Chooses how a channel's codes are sent, by trying codings on the start of every lane.

#pragma once

#include "effort.h"
#include "kernels.h"

// Nearly all sample pairs' sums fit in `loud_bits`. `tokens` is room for the trial's rows.
Coding choose_coding(const Kernels *kernels, const Geometry *geometry, const Effort *effort,
                     const Row *codes, int loud_bits, Row *tokens);
