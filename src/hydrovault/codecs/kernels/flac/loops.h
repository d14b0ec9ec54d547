// Every loop, compiled for the instruction set that the including file has chosen.

#pragma once

#include "loops_filter.h"
#include "loops_rice.h"
#include "loops_rows.h"

#define SHARED_KERNELS                                                                             \
    .parse_rice = parse_rice, .write_rice = write_rice, .sum_magnitudes = sum_magnitudes,          \
    .subtract_prediction = subtract_prediction, .add_predictions = add_predictions,                \
    .load_channel = load_channel, .store_channel = store_channel
