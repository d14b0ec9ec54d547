// Writes a frame, as the inverse of parse.h. The caller checks the output for an overrun.

#pragma once

#include "frame.h"

void write_header(Output *output, const Header *header);
void write_subframe(Output *output, const Subframe *subframe, const int64_t *values);

// `start` is the byte at which the frame began.
void write_footer(Output *output, size_t start, int padding);
