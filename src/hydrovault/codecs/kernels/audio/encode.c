// Channels are modelled and coded from the last, because rANS decodes in the reverse of the order
// in which it encodes. Their descriptions are then written from the first.

#include <math.h>

#include "coding.h"
#include "fields.h"
#include "integers.h"
#include "planes.h"
#include "references.h"
#include "segments.h"

enum { SKETCH_TAPS = 23 };
enum { CHANGING_BLOCKS = 64 }; // longer spans of sound that changes quickly are always halved
enum { ALONE, TOGETHER, ATTEMPTS };

static const Effort DEFAULT_EFFORT = {
    .alone = {.own_taps = 32, .thin = true, .patience = {512, 0.6, 12}},
    .together = {.own_taps = 32, .thin = true, .patience = {512, 0.6, 12}},
    .price_of_tap = 0.001,
    .references = 4,
    .reference_taps = 96,
    .clear_share = 0.1,
    .trial_share = 32,
};

static const Effort MAX_EFFORT = {
    .alone = {.own_taps = MAX_TAPS, .thin = false, .patience = {128, 0.02, 7}},
    .together = {.own_taps = 32, .thin = false, .patience = {512, 0.25, 12}},
    .price_of_tap = 0,
    .references = 6,
    .reference_taps = 112,
    .clear_share = 0.1,
    .trial_share = 8,
};

// One way to predict a channel, and its outcome.
typedef struct {
    Plan plan;
    Row *codes;
    double bits;
    int blocks_by_width[33]; // counted by the bit length of their codes' mean magnitude
} Attempt;

typedef struct {
    Grid grid;
    Packing packing;
    bool is_predicted;
    Plan plan;
    Coding coding;
} Channel;

typedef struct {
    const Kernels *kernels;
    const Effort *effort;
    const Samples *samples;
    Geometry geometry;
    Channel channels[MAX_CHANNELS];
    Row *planes[MAX_CHANNELS];
    Predictor *segments[MAX_CHANNELS][ATTEMPTS];
    Row *codes[ATTEMPTS];
    Row *tokens;
    Sketch *sketches;
    Filter *filter;
    Moments moments;
    Solver solver;
    uint16_t *words;
    size_t word_capacity;
    Rans rans;
} Encoder;

static void take_buffers(Encoder *encoder, Arena *arena) {
    const Geometry *geometry = &encoder->geometry;
    int channels = encoder->samples->channels;
    int sources = MIN(channels, 1 + encoder->effort->references);
    int columns =
        1 + encoder->effort->alone.own_taps + (channels > 1 ? encoder->effort->reference_taps : 0);
    for (int channel = 0; channel < channels; channel++)
        encoder->planes[channel] = take_plane(arena, geometry);
    for (int attempt = 0; attempt < (channels > 1 ? ATTEMPTS : 1); attempt++) {
        encoder->codes[attempt] = arena_take(arena, Row, geometry->rows);
        for (int channel = 0; channel < channels; channel++)
            encoder->segments[channel][attempt] = arena_take(arena, Predictor, geometry->blocks);
    }
    encoder->tokens = arena_take(arena, Row, geometry->rows / 2);
    encoder->sketches = arena_take(arena, Sketch, channels);
    encoder->filter = arena_take(arena, Filter, 1);
    take_moments(&encoder->moments, arena, geometry, sources, columns);
    take_solver(&encoder->solver, arena, &encoder->moments, columns);
    encoder->words = arena_take(arena, uint16_t, encoder->word_capacity + MAX_BLOCK_WORDS);
}

// The mean of a few samples, which is near enough: each predictor has its own bias.
static int64_t rough_mean(const Row *plane, const Geometry *geometry) {
    int64_t sum = 0, count = 0;
    for (int lane = 0; lane < geometry->lanes; lane++)
        for (int row = 0; row < geometry->lane_length.lane[lane];
             row += geometry->rows / 64 + 1, count++)
            sum += plane[row].lane[lane];
    return sum / count;
}

// Finds a channel's grid, and turns the samples in its plane into values about zero.
static void centre_channel(Encoder *encoder, int index, Extent extent) {
    const Kernels *kernels = encoder->kernels;
    Geometry *geometry = &encoder->geometry;
    Row *plane = encoder->planes[index];
    uint32_t step = kernels->common_step(plane, geometry, extent);
    int64_t range = ((int64_t)extent.highest - extent.lowest) / MAX(step, 1);
    int64_t mean = (rough_mean(plane, geometry) - extent.lowest) / MAX(step, 1);
    int width = bit_length(range);
    int64_t half = (int64_t)1 << (MAX(width, 16) - 1);
    uint32_t centre = (uint32_t)CLAMP(mean, range - half + 1, half);
    kernels->to_values(plane, geometry, extent.lowest, step, centre);
    fill_margins(plane, geometry);

    encoder->channels[index] = (Channel){.grid = {(int32_t)(extent.lowest + centre * step), step},
                                         .packing = {(int32_t)-centre, width}};
}

// Wide values get large low halves, since small high ones leave room for precise coefficients.
static void choose_halves(Encoder *encoder) {
    int width = 16;
    for (int index = 0; index < encoder->samples->channels; index++)
        width = MAX(width, encoder->channels[index].packing.width);
    int low_bits = width == 16 ? 0 : MAX(width - 16, 12);
    encoder->geometry.low_bits = encoder->solver.low_bits = low_bits;
    encoder->solver.largest_shift = MIN(31 - width + low_bits, MAX_SHIFT);
}

// Adds what a row of blocks would cost if each block's codes were Gaussian.
static void price_codes(const Encoder *encoder, int first_row, Attempt *attempt) {
    const float variance_ratio = (float)(M_PI * M_PI * M_E / 16); // 2 pi e variance / mean sum^2
    float means[LANES];
    encoder->kernels->mean_sums(&attempt->codes[first_row], BLOCK, means);
    for (int lane = 0; lane < LANES; lane++) {
        int count = MIN(encoder->geometry.lane_length.lane[lane] - first_row, BLOCK);
        if (count <= 0)
            break;
        float mean = means[lane] * BLOCK / count;
        attempt->bits += count * log2f(1 + variance_ratio * mean * mean) / 2;
        attempt->blocks_by_width[bit_length((uint32_t)MIN(mean, 0x1p31f))]++;
    }
}

static Plan start_plan(const Encoder *encoder, const Candidates *candidates, Predictor *segments) {
    Plan plan = {.source_count = candidates->count, .segments = segments};
    memcpy(plan.sources, candidates->sources, sizeof plan.sources);
    plan.lead_in = encoder->planes[plan.sources[0].channel][0];
    return plan;
}

// Whether more than a few segments are as short as a fit on LONG_RUNS can make them.
static bool changes_quickly(const Plan *plan, const Geometry *geometry) {
    int short_segments = 0;
    for (int index = 0, start = 0; index < plan->segment_count; index++) {
        short_segments += plan->segments[index].end_block - start <= LONG_RUN_PERIOD;
        start = plan->segments[index].end_block;
    }
    return short_segments > geometry->blocks / 128;
}

// A quarter of the blocks is enough for steady sound, but whistles and speech need them all. Fits
// across channels are too dear for that.
static void fit_plan(Encoder *encoder, const Fitting *fitting, const Candidates *candidates,
                     Plan *plan) {
    const Geometry *geometry = &encoder->geometry;
    Coverage coverage = candidates->count > 1 ? SHORT_RUNS : LONG_RUNS;
    if (!fitting->thin || geometry->lane_blocks < (coverage == LONG_RUNS ? LONG_RUN_PERIOD : 8))
        coverage = ALL_BLOCKS;
    measure_moments(&encoder->moments, candidates, encoder->planes, geometry, coverage);
    choose_segments(&encoder->solver, geometry, fitting->patience, plan);
    if (coverage == LONG_RUNS && changes_quickly(plan, geometry)) {
        Patience patience = fitting->patience;
        patience.always_halved_blocks = CHANGING_BLOCKS;
        measure_moments(&encoder->moments, candidates, encoder->planes, geometry, ALL_BLOCKS);
        choose_segments(&encoder->solver, geometry, patience, plan);
    }
}

static Attempt predict(Encoder *encoder, const Candidates *candidates) {
    const Geometry *geometry = &encoder->geometry;
    int way = candidates->count > 1 ? TOGETHER : ALONE;
    Predictor *segments = encoder->segments[candidates->sources[0].channel][way];
    Row *codes = encoder->codes[way];
    Attempt attempt = {.plan = start_plan(encoder, candidates, segments), .codes = codes};
    fit_plan(encoder, way == ALONE ? &encoder->effort->alone : &encoder->effort->together,
             candidates, &attempt.plan);

    BitWriter counter = {0};
    write_plan(&counter, geometry, &attempt.plan);
    attempt.bits = counter.position;
    for (int row = 0; row < geometry->rows; row += BLOCK) {
        encoder->kernels->find_codes(encoder->filter, &attempt.plan, encoder->planes, row, geometry,
                                     &codes[row]);
        price_codes(encoder, row, &attempt);
    }
    return attempt;
}

// Whitens the first block of each lane with one quickly fitted predictor.
static void sketch_channel(Encoder *encoder, int index) {
    const Geometry *geometry = &encoder->geometry;
    encoder->sketches[index].energy = 0;
    if (encoder->channels[index].grid.step == 0)
        return;
    Candidates alone = {1, {{index, 1}}, {SKETCH_TAPS}};
    measure_moments(&encoder->moments, &alone, encoder->planes, geometry,
                    geometry->lanes > 2 ? FIRST_BLOCK : ALL_BLOCKS);
    Fit fit;
    fit_span(&encoder->solver, geometry, (Span){0, geometry->blocks}, &fit);
    Plan plan = start_plan(encoder, &alone, &fit.predictor);
    encoder->kernels->make_sketch(encoder->filter, &plan, encoder->planes, geometry,
                                  &encoder->sketches[index]);
}

// Predicts a channel alone, or with the help of others, or both ways to keep the cheaper.
static Attempt best_prediction(Encoder *encoder, int index) {
    const Effort *effort = encoder->effort;
    Candidates own_past = {1, {{index, 1}}, {effort->alone.own_taps}};
    Candidates with_others = {1, {{index, 1}}, {effort->together.own_taps}};
    double share = add_references(encoder->kernels, encoder->sketches, index,
                                  encoder->geometry.lanes, effort, &with_others);
    if (with_others.count == 1)
        return predict(encoder, &own_past);
    Attempt together = predict(encoder, &with_others);
    if (share > effort->clear_share)
        return together;
    Attempt alone = predict(encoder, &own_past);
    return together.bits < alone.bits ? together : alone;
}

// The width of the codes in the loudest blocks, leaving aside a few that may hold outliers.
static int loud_bits(const Attempt *attempt, const Geometry *geometry) {
    int width = 32;
    for (int louder = 0; (louder += attempt->blocks_by_width[width]) <= geometry->blocks / 64;)
        width--;
    return width + 1;
}

static bool put_codes(Encoder *encoder, const Coding *coding, const Row *codes) {
    const Geometry *geometry = &encoder->geometry;
    encoder->kernels->find_tokens(coding, geometry, codes, geometry->rows, encoder->tokens);
    for (int row = geometry->rows - BLOCK; row >= 0; row -= BLOCK) {
        if (encoder->rans.cursor - encoder->words < MAX_BLOCK_WORDS)
            return false;
        encoder->kernels->encode_block(&encoder->rans, &codes[row], &encoder->tokens[row / 2]);
    }
    return true;
}

// Predicts and codes a channel, unless packing it is cheaper. Returns false if the words overflow.
static bool encode_channel(Encoder *encoder, int index) {
    enum { CODING_BITS_PER_LANE = 64 };
    const Geometry *geometry = &encoder->geometry;
    Channel *channel = &encoder->channels[index];
    if (channel->grid.step == 0)
        return true;
    Attempt best = best_prediction(encoder, index);
    channel->is_predicted = best.bits + CODING_BITS_PER_LANE * geometry->lanes <
                            (double)channel->packing.width * geometry->length;
    if (!channel->is_predicted)
        return true;
    channel->plan = best.plan;
    channel->coding = choose_coding(encoder->kernels, geometry, encoder->effort, best.codes,
                                    loud_bits(&best, geometry), encoder->tokens);
    return put_codes(encoder, &channel->coding, best.codes);
}

static void describe_channel(const Encoder *encoder, int index, BitWriter *writer) {
    const Geometry *geometry = &encoder->geometry;
    const Channel *channel = &encoder->channels[index];
    write_grid(writer, channel->grid);
    if (channel->grid.step == 0)
        return;
    write_bits(writer, !channel->is_predicted, 1);
    if (channel->is_predicted) {
        write_plan(writer, geometry, &channel->plan);
        write_coding(writer, geometry, &channel->coding);
    } else {
        write_packed(writer, geometry, channel->packing, encoder->planes[index]);
    }
}

static uint16_t *end_of_words(const Encoder *encoder) {
    return encoder->words + encoder->word_capacity + MAX_BLOCK_WORDS;
}

// A lane costs a few bytes to start, so short frames use fewer. Full groups of channels come from
// wide arrays, whose frames are always short and would be too slow in one lane.
static int short_lane_blocks(const Samples *samples) {
    return MIN(divide_up(samples->length, BLOCK), samples->channels == MAX_CHANNELS ? 2 : 8);
}

static Outcome write_payload(const Encoder *encoder, uint8_t *payload, size_t *size) {
    BitWriter writer = {.data = payload, .capacity = *size};
    size_t state_bytes = 0;
    write_bits(&writer, short_lane_blocks(encoder->samples) - 1, 4);
    write_bits(&writer, encoder->geometry.low_bits, 5);
    for (int index = 0; index < encoder->samples->channels; index++) {
        describe_channel(encoder, index, &writer);
        if (encoder->channels[index].is_predicted)
            state_bytes = sizeof(uint32_t) * encoder->geometry.lanes;
    }
    size_t used = bytes_written(&writer);
    size_t word_bytes = sizeof(uint16_t) * (end_of_words(encoder) - encoder->rans.cursor);
    if (used + STATES * state_bytes + word_bytes > *size)
        return NO_ROOM;
    for (int state = 0; state < STATES; state++, used += state_bytes)
        memcpy(payload + used, &encoder->rans.states[state], state_bytes);
    memcpy(payload + used, encoder->rans.cursor, word_bytes);
    *size = used + word_bytes;
    return DONE;
}

static bool encode_channels(Encoder *encoder) {
    int channels = encoder->samples->channels;
    Extent extents[MAX_CHANNELS];
    encoder->kernels->split_lanes(encoder->samples, &encoder->geometry, encoder->planes, extents);
    for (int index = 0; index < channels; index++)
        centre_channel(encoder, index, extents[index]);
    choose_halves(encoder);
    if (channels > 1)
        for (int index = 0; index < channels; index++)
            sketch_channel(encoder, index);
    start_rans(&encoder->rans, end_of_words(encoder));
    for (int index = channels - 1; index >= 0; index--)
        if (!encode_channel(encoder, index))
            return false;
    return true;
}

Outcome encode_integers(const Kernels *kernels, const Samples *samples, bool max_effort,
                        uint8_t *payload, size_t *size) {
    const Effort *effort = max_effort ? &MAX_EFFORT : &DEFAULT_EFFORT;
    Encoder encoder = {
        .kernels = kernels,
        .effort = effort,
        .samples = samples,
        .geometry = make_geometry(samples->length, short_lane_blocks(samples)),
        .moments.kernels = kernels,
        .solver.price_of_tap = effort->price_of_tap,
        .word_capacity = *size / 2,
    };
    Arena arena = {0};
    take_buffers(&encoder, &arena);
    if (!arena_open(&arena))
        return NO_MEMORY;
    take_buffers(&encoder, &arena);
    Outcome outcome = encode_channels(&encoder) ? write_payload(&encoder, payload, size) : NO_ROOM;
    arena_close(&arena);
    return outcome;
}
