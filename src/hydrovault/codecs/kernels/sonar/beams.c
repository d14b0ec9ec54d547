// The water column predictors of Martí's thesis, section 6.2.2.
//
// One sweep serves both directions, so that they cannot come to disagree.

#include "sonar.h"

#define INLINE static inline __attribute__((always_inline))

typedef struct {
    int32_t *samples, *errors;
    int bits;
    bool restoring;
} Beam;

// Fills in whichever of a sample and its error is not yet known.
INLINE void settle(Beam beam, int64_t at, uint32_t prediction) {
    if (beam.restoring)
        beam.samples[at] = wrap(beam.errors[at] + prediction, beam.bits);
    else
        beam.errors[at] = wrap(beam.samples[at] - prediction, beam.bits);
}

// Equation 6.3.
INLINE uint32_t correction(const int32_t *errors, int64_t at) {
    static const int64_t sixteenths[] = {7, 6, 4, 3};
    int64_t sum = 0;
    for (int back = 1; back <= 4; back++)
        sum += back <= at ? sixteenths[back - 1] * errors[at - back] : 0;
    return sum / 16;
}

static int64_t shortest(const int64_t *counts, int64_t beams) {
    int64_t count = INT64_MAX;
    for (int64_t beam = 0; beam < beams; beam++)
        count = least(count, counts[beam]);
    return count;
}

// Returns the number of samples in the fan.
INLINE int64_t sweep_fan(BeamRule rule, const int64_t *counts, int64_t beams, Beam beam) {
    int64_t vertex = shortest(counts, beams), total = 0;
    uint32_t opening = rule == OVERLAP ? 1u << (beam.bits - 1) : 0; // Equation 6.7.
    for (int64_t j = 0; j < beams; j++) {
        int64_t count = counts[j], before = j ? counts[j - 1] : 0, at = 0;
        int64_t beside = rule == ALONG ? 0 : least(before, rule == OVERLAP ? count : vertex);
        for (; at < beside; at++) // Equations 6.1 and 6.5.
            settle(beam, at, beam.samples[at - before]);
        if (at == 0 && count > 0)
            settle(beam, at++, opening);
        if (rule == RECTANGLE && j > 0)
            for (; at < count; at++) // Equation 6.2.
                settle(beam, at, beam.samples[at - 1] + correction(beam.errors, at));
        for (; at < count; at++) // Equations 6.4 and 6.6.
            settle(beam, at, beam.samples[at - 1]);
        beam.samples += count, beam.errors += count, total += count;
    }
    return total;
}

INLINE void sweep_fans(const Fans *fans, Beam beam) {
    const int64_t *counts = fans->sample_counts;
    for (size_t fan = 0; fan < fans->count; counts += fans->beam_counts[fan++]) {
        int64_t done = sweep_fan(fans->rule, counts, fans->beam_counts[fan], beam);
        beam.samples += done, beam.errors += done;
    }
}

void predict_beams(const Fans *fans, const int32_t *samples, int32_t *errors) {
    sweep_fans(fans, (Beam){(int32_t *)samples, errors, fans->bits, .restoring = false});
}

void restore_beams(const Fans *fans, const int32_t *errors, int32_t *samples) {
    sweep_fans(fans, (Beam){samples, (int32_t *)errors, fans->bits, .restoring = true});
}
