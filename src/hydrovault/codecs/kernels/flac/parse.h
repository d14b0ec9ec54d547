// Reads a frame: its header, a subframe for each channel, and its footer. Each returns false if
// the bytes are not what RFC 9639 allows.

#pragma once

#include "frame.h"

bool parse_header(MsbReader *reader, int stream_depth, Header *header);

// Only checks and passes over the values if `values` is null.
bool parse_subframe(MsbReader *reader, const Header *header, int channel, Subframe *subframe,
                    int64_t *values);

// `start` is the byte at which the frame began.
bool parse_footer(MsbReader *reader, size_t start, int *padding);
