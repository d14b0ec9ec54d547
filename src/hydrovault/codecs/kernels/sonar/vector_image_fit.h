// The weights of an image's predictor, from a sample of it.

#pragma once

#include "vector_fit.h"
#include "vector_forecast.h"

enum { FIT_PLACES = 2048, FIT_STREAK = 4, FIT_POINTS = FIT_PLACES * FIT_STREAK };

INLINE uint8_t sample_near(Runs beams, const uint8_t *frame, int64_t beam, int64_t sample) {
    beam = greatest(beam, 0);
    return beams.sizes[beam] ? frame[beams.starts[beam] + clamp(sample, 0, beams.sizes[beam] - 1)]
                             : FLOOR;
}

// Fits short streaks of samples from all over the image. Those at or next to the floor count as 0.
static bool fit_image(const ImageModel *model, const uint8_t *frame, int16_t *weights) {
    double (*rows)[FIT_POINTS] = calloc(IMAGE_TAPS + 1, sizeof *rows);
    if (!rows)
        return false;
    Runs beams = model->beams;
    int64_t beam = 0, first = 0;
    for (int place = 0; place < FIT_PLACES && model->samples; place++) {
        int64_t at = scattered(place, FIT_PLACES, model->samples);
        while (at >= first + beams.sizes[beam])
            first += beams.sizes[beam++];
        for (int i = 0; i < FIT_STREAK; i++) {
            int64_t sample = at - first - i, point = place * FIT_STREAK + i;
            uint8_t value = sample_near(beams, frame, beam, sample);
            uint8_t before = sample_near(beams, frame, beam, sample - 1);
            uint8_t beside = sample_near(beams, frame, beam - 1, sample);
            if (!model->circular && (value == FLOOR || before == FLOOR || beside == FLOOR))
                continue;
            UPWARDS(tap, IMAGE_TAPS) {
                const int *back = NEIGHBOURS[tap];
                rows[tap][point] =
                    (int8_t)(sample_near(beams, frame, beam - back[0], sample - back[1]) - beside);
            }
            rows[IMAGE_TAPS][point] = (int8_t)(value - beside);
        }
    }
    fit_weights(*rows, FIT_POINTS, IMAGE_TAPS, IMAGE_WEIGHT_BITS, weights);
    free(rows);
    return true;
}
