// Writes a frame, as the inverse of parse.h. The caller checks the writer for an overrun.

#pragma once

#include "frame.h"

void write_header(MsbWriter *writer, const Header *header);
void write_subframe(MsbWriter *writer, const Subframe *subframe, const int64_t *values);

// `start` is the byte at which the frame began.
void write_footer(MsbWriter *writer, size_t start, int padding);
