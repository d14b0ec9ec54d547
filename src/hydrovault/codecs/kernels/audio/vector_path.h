// Every kernel, compiled for the instruction set that the including file has chosen.

#pragma once

#include "vector_algebra.h"
#include "vector_decode.h"
#include "vector_grid.h"
#include "vector_lanes.h"
#include "vector_predict.h"
#include "vector_put.h"
#include "vector_scale.h"
#include "vector_statistics.h"

#define KERNELS_NAMED(path_name)                                                                   \
    {                                                                                              \
        .name = path_name,                                                                         \
        .prepare = prepare_vectors,                                                                \
        .split_lanes = split_lanes,                                                                \
        .common_step = common_step,                                                                \
        .to_values = to_values,                                                                    \
        .join_lanes = join_lanes,                                                                  \
        .find_codes = find_codes,                                                                  \
        .mean_sums = mean_sums,                                                                    \
        .find_tokens = find_tokens,                                                                \
        .count_bits = count_bits,                                                                  \
        .encode_block = encode_block,                                                              \
        .decode_block = decode_block,                                                              \
        .correlate = correlate,                                                                    \
        .make_sketch = make_sketch,                                                                \
        .compare_sketches = compare_sketches,                                                      \
        .add_rows = add_rows,                                                                      \
        .add_squares = add_squares,                                                                \
        .dot = dot,                                                                                \
    }
