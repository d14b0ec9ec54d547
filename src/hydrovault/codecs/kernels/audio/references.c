// Residuals are nearly white, so the squares of their correlations at several lags add up to the
// share of one that the other can explain.

#include "references.h"

enum { FEW_TAPS = 16, MANY_TAPS = 32 };

// Between unrelated channels, chance alone explains this much for each tap.
static const double CHANCE_SHARE = 1.0 / (LANES * SKETCH_CORE);
static const double USEFUL_SHARE = 0.02;
static const double COPY_SHARE = 0.9999;

typedef struct {
    Source source;
    int taps;
    double share;
    bool is_copy;
} Match;

// The run of lags that explains most. Its middle counts for more, so that a peak ends up there.
static Match best_window(const double shares[SKETCH_LAGS], int taps) {
    double running[SKETCH_LAGS + 1] = {0}, best_score = -1;
    for (int i = 0; i < SKETCH_LAGS; i++)
        running[i + 1] = running[i] + shares[i];
    int best = 0;
    for (int first = 0; first + taps <= SKETCH_LAGS; first++) {
        double score = 0;
        for (int inset = 0; inset < taps / 2; inset += taps / 8)
            score += (running[first + taps - inset] - running[first + inset]) / (1 + inset);
        if (score > best_score) {
            best_score = score;
            best = first;
        }
    }
    return (Match){.source.lag = best - SKETCH_REACH + 1,
                   .taps = taps,
                   .share = running[best + taps] - running[best]};
}

static Match match_channels(const Kernels *kernels, const Sketch *target, const Sketch *source,
                            int lanes) {
    double shares[SKETCH_LAGS], peak = 0;
    kernels->compare_sketches(target, source, shares);
    double scale = 1 / (target->energy * source->energy + 1);
    for (int i = 0; i < SKETCH_LAGS; i++) {
        shares[i] = shares[i] * shares[i] * scale;
        peak = MAX(peak, shares[i]);
        shares[i] -= CHANCE_SHARE * LANES / lanes;
    }
    Match few = best_window(shares, FEW_TAPS), many = best_window(shares, MANY_TAPS);
    few.is_copy = peak > COPY_SHARE;
    return !few.is_copy && many.share > 1.25 * few.share + USEFUL_SHARE ? many : few;
}

static Match *best_match(Match *matches, int count) {
    Match *best = matches;
    for (Match *match = matches; match < matches + count; match++)
        if (match->is_copy || (!best->is_copy && match->share >= best->share))
            best = match;
    return best;
}

double add_references(const Kernels *kernels, const Sketch *sketches, int channel, int lanes,
                      const Effort *effort, Candidates *candidates) {
    Match matches[MAX_CHANNELS] = {0};
    for (int earlier = 0; earlier < channel; earlier++) {
        if (sketches[earlier].energy > 0)
            matches[earlier] =
                match_channels(kernels, &sketches[channel], &sketches[earlier], lanes);
        matches[earlier].source.channel = earlier;
    }
    double best_share = best_match(matches, channel)->share;
    for (int taps_left = effort->reference_taps; candidates->count <= effort->references;) {
        Match *best = best_match(matches, channel);
        if (best->share < USEFUL_SHARE * LANES / lanes || best->taps > taps_left)
            break;
        candidates->sources[candidates->count] = best->source;
        candidates->taps[candidates->count++] = best->taps;
        if (best->is_copy)
            break;
        taps_left -= best->taps;
        best->share = 0;
    }
    return best_share;
}
