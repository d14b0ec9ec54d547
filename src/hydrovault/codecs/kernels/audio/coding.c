#include "coding.h"

#include <math.h>

#include "bits.h"
#include "tables.h"

enum { START_ROWS = 96, FEWEST_TRIAL_ROWS = 256 };

// Above this, the prediction's fraction is too small a part of the error to decide the shape.
enum { QUIET_BITS = 6 };

// From steady noise to dense clicks. The best is found by walking, so they must stay in order.
static const Tracking trackings[] = {{4, 8, 7}, {4, 7, 3}, {3, 6, 2}, {3, 6, 1},
                                     {2, 5, 1}, {1, 4, 1}, {0, 3, 1}};
enum { TRACKINGS = sizeof trackings / sizeof *trackings };

typedef struct {
    const Kernels *kernels;
    const Geometry *geometry;
    const Row *codes;
    Row *tokens;
    int rows;
} Trial;

typedef struct {
    int tracking;
    int tail;
    int leaning;
    double bits;
} Choice;

static void set_start_scales(const Trial *trial, Coding *coding) {
    float means[LANES];
    trial->kernels->mean_sums(&trial->codes[WARM_UP], START_ROWS, means);
    if (trial->geometry->length < WARM_UP + START_ROWS)
        trial->kernels->mean_sums(trial->codes, divide_up(trial->geometry->length, 2) * 2, means);
    for (int lane = 0; lane < trial->geometry->lanes; lane++) {
        float scale = ldexpf(means[lane], coding->fraction_bits);
        coding->start_scale.lane[lane] =
            (int)CLAMP(2 * log2f(scale + 2) - 1.6f, 0, MAX_START_SCALE);
    }
}

static void apply(Choice choice, Coding *coding) {
    coding->tracking = trackings[choice.tracking];
    coding->shape = shape_of(choice.tail, choice.leaning);
}

// Replaces `best` and returns true if `choice` exists and is cheaper.
static bool improves(const Trial *trial, Coding *coding, Choice choice, Choice *best) {
    if (choice.tracking < 0 || choice.tracking >= TRACKINGS || choice.tail < 0 ||
        choice.tail >= TAILS)
        return false;
    apply(choice, coding);
    trial->kernels->find_tokens(coding, trial->geometry, trial->codes, trial->rows, trial->tokens);
    choice.bits = trial->kernels->count_bits(trial->codes, trial->tokens, trial->rows);
    if (choice.bits >= best->bits)
        return false;
    *best = choice;
    return true;
}

// Steps from the best choice while that helps, and tries the other way if the first step does not.
static void walk(const Trial *trial, Coding *coding, int tracking_step, int tail_step,
                 Choice *best) {
    for (int direction = 1, steps = 0; direction >= -1 && steps == 0; direction -= 2)
        for (;; steps++) {
            Choice next = *best;
            next.tracking += direction * tracking_step;
            next.tail += direction * tail_step;
            if (!improves(trial, coding, next, best))
                break;
        }
}

static int trial_rows(const Geometry *geometry, const Effort *effort) {
    int rows = MAX(geometry->rows / effort->trial_share, FEWEST_TRIAL_ROWS);
    return MIN(rows, geometry->lane_length.lane[0]);
}

Coding choose_coding(const Kernels *kernels, const Geometry *geometry, const Effort *effort,
                     const Row *codes, int loud_bits, Row *tokens) {
    Trial trial = {kernels, geometry, codes, tokens, trial_rows(geometry, effort)};
    Coding coding = {.fraction_bits = CLAMP(SCALE_BITS - loud_bits, 0, MAX_FRACTION_BITS)};
    set_start_scales(&trial, &coding);

    Choice best = {.bits = INFINITY};
    improves(&trial, &coding, (Choice){.tracking = 1, .tail = 3, .leaning = true}, &best);
    walk(&trial, &coding, -1, 0, &best);
    walk(&trial, &coding, 0, 1, &best);
    if (loud_bits <= QUIET_BITS)
        improves(&trial, &coding, (Choice){.tracking = best.tracking, .tail = best.tail}, &best);
    apply(best, &coding);
    return coding;
}
