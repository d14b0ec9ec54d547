// Channels are modelled and coded from the last, because rANS decodes in the reverse of the order
// in which it encodes. Their descriptions are then written from the first.

#include "coding.h"
#include "fields.h"
#include "integers.h"
#include "planes.h"
#include "planning.h"

typedef struct {
    OffsetAndStep grid;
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
    int quiet_count; // rows of blocks, in all channels, whose values fit 16 bits
    Planner planner;
    Row *tokens;
    uint16_t *words;
    uint8_t *head;
    size_t capacity; // of the payload, in bytes
    Rans rans;
} Encoder;

static void take_buffers(Encoder *encoder, Arena *arena) {
    const Geometry *geometry = &encoder->geometry;
    int channels = encoder->samples->channels;
    for (int channel = 0; channel < channels; channel++)
        encoder->planes[channel] = take_plane(arena, geometry);
    take_planner(&encoder->planner, arena);
    encoder->tokens = arena_take(arena, Row, geometry->rows / 2);
    encoder->words = arena_take(arena, uint16_t, encoder->capacity / 2 + MAX_BLOCK_WORDS);
    encoder->head = arena_take(arena, uint8_t, encoder->capacity);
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
    encoder->quiet_count += kernels->to_values(plane, geometry, extent.lowest, step, centre);
    fill_margins(plane, geometry);

    encoder->channels[index] = (Channel){.grid = {(int32_t)(extent.lowest + centre * step), step},
                                         .packing = {(int32_t)-centre, width}};
}

// Wide values get large low halves, since small high ones leave room for precise coefficients. A
// frame that is mostly quiet gets the largest, so that most of it needs no high halves.
static int low_bits_for(const Encoder *encoder, int width) {
    if (width <= 16)
        return 0;
    int count = encoder->samples->channels * encoder->geometry.lane_blocks;
    return 2 * encoder->quiet_count > count ? 16 : MAX(width - 16, 12);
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
    Attempt best = best_prediction(&encoder->planner, index);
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
    return encoder->words + encoder->capacity / 2 + MAX_BLOCK_WORDS;
}

// A lane costs a few bytes to start, so short frames use fewer. Full groups of channels come from
// wide arrays, whose frames are always short and would be too slow in one lane.
static int short_lane_blocks(const Samples *samples) {
    return MIN(divide_up(samples->length, BLOCK), samples->channels == MAX_CHANNELS ? 2 : 8);
}

static Outcome write_payload(const Encoder *encoder, Payload *payload) {
    BitWriter writer = {.data = encoder->head, .capacity = encoder->capacity};
    size_t state_bytes = 0;
    write_bits(&writer, short_lane_blocks(encoder->samples) - 1, LANE_BLOCKS_FIELD);
    write_bits(&writer, encoder->geometry.low_bits, LOW_BITS_FIELD);
    for (int index = 0; index < encoder->samples->channels; index++) {
        describe_channel(encoder, index, &writer);
        if (encoder->channels[index].is_predicted)
            state_bytes = sizeof(uint32_t) * encoder->geometry.lanes;
    }
    size_t used = bytes_written(&writer);
    size_t word_bytes = sizeof(uint16_t) * (end_of_words(encoder) - encoder->rans.cursor);
    if (used + STATES * state_bytes + word_bytes > encoder->capacity)
        return NO_ROOM;
    for (int state = 0; state < STATES; state++, used += state_bytes)
        memcpy(encoder->head + used, &encoder->rans.states[state], state_bytes);
    *payload = (Payload){payload->arena, encoder->head, used, encoder->rans.cursor, word_bytes};
    return DONE;
}

static bool encode_channels(Encoder *encoder) {
    int channels = encoder->samples->channels;
    Extent extents[MAX_CHANNELS];
    encoder->kernels->split_lanes(encoder->samples, &encoder->geometry, encoder->planes, extents);
    int width = 16;
    for (int index = 0; index < channels; index++) {
        centre_channel(encoder, index, extents[index]);
        width = MAX(width, encoder->channels[index].packing.width);
    }
    encoder->geometry.low_bits = low_bits_for(encoder, width);
    start_planning(&encoder->planner, width);
    for (int index = 0; index < channels; index++)
        if (encoder->channels[index].grid.step != 0)
            survey_channel(&encoder->planner, index);
    start_rans(&encoder->rans, end_of_words(encoder));
    for (int index = channels - 1; index >= 0; index--)
        if (!encode_channel(encoder, index))
            return false;
    return true;
}

Outcome encode_integers(const Kernels *kernels, const Samples *samples, bool max_effort,
                        Payload *payload) {
    const Effort *effort = max_effort ? &MAX_EFFORT : &DEFAULT_EFFORT;
    Encoder encoder = {
        .kernels = kernels,
        .effort = effort,
        .samples = samples,
        .geometry = make_geometry(samples->length, short_lane_blocks(samples)),
        .planner = {.kernels = kernels,
                    .effort = effort,
                    .geometry = &encoder.geometry,
                    .planes = encoder.planes,
                    .channels = samples->channels},
        .capacity = (size_t)samples->length * samples->channels * samples->sample_bytes,
    };
    *payload = (Payload){0};
    take_buffers(&encoder, &payload->arena);
    if (!arena_open(&payload->arena))
        return NO_MEMORY;
    take_buffers(&encoder, &payload->arena);
    return encode_channels(&encoder) ? write_payload(&encoder, payload) : NO_ROOM;
}
