#include "effort.h"

#include "format.h"

const Effort DEFAULT_EFFORT = {
    .alone = {.own_taps = 32,
              .thin = true,
              .split_rule = {.always_halved_blocks = 512,
                             .price_of_fit = 0.6,
                             .samples_per_column = 12}},
    .together = {.own_taps = 32,
                 .thin = true,
                 .split_rule = {.always_halved_blocks = 512,
                                .price_of_fit = 0.6,
                                .samples_per_column = 12}},
    .price_of_tap = 0.001,
    .rounds_values = true,
    .references = 4,
    .reference_taps = 96,
    .least_share_per_bit = 0.0045,
    .share_for_tap = 0.00008,
    .clear_share = 0,
    .trial_share = 32,
};

const Effort MAX_EFFORT = {
    .alone = {.own_taps = MAX_TAPS,
              .thin = false,
              .split_rule = {.always_halved_blocks = 128,
                             .price_of_fit = 0.02,
                             .samples_per_column = 7}},
    .together = {.own_taps = 32,
                 .thin = false,
                 .split_rule = {.always_halved_blocks = 512,
                                .price_of_fit = 0.25,
                                .samples_per_column = 12}},
    .price_of_tap = 0,
    .references = 6,
    .reference_taps = 112,
    .clear_share = 0.1,
    .trial_share = 8,
};
