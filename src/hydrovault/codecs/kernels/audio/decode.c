// Reads and checks every channel's description, and then decodes the channels in order. In the
// last, each row of blocks goes from words to codes to values to samples while it is in the cache.

#include "fields.h"
#include "integers.h"
#include "planes.h"
#include "tables.h"

typedef struct {
    OffsetAndStep grid;
    bool is_predicted; // if not, its values are in its plane once the descriptions are read
    bool is_source;    // for a later channel
    Plan plan;
    Coding coding;
} Channel;

typedef struct {
    const Kernels *kernels;
    const Samples *samples;
    Geometry geometry;
    Channel channels[MAX_CHANNELS];
    Row *planes[MAX_CHANNELS];
    Row *block;
    Filter *filter;
    Rans rans;
    const uint16_t *words_end;
    uint16_t *tail; // for a copy of the last words, with room for a kernel to read past them
    bool reads_tail;
} Decoder;

static void take_buffers(Decoder *decoder, Arena *arena) {
    for (int index = 0; index < decoder->samples->channels; index++) {
        decoder->planes[index] = take_plane(arena, &decoder->geometry);
        decoder->channels[index].plan.segments =
            arena_take(arena, Predictor, decoder->geometry.blocks);
    }
    decoder->block = arena_take(arena, Row, BLOCK);
    decoder->filter = arena_take(arena, Filter, 1);
    decoder->tail = arena_take(arena, uint16_t, 2 * MAX_BLOCK_WORDS);
}

static void read_channel(Decoder *decoder, int index, BitReader *reader) {
    const Geometry *geometry = &decoder->geometry;
    Channel *channel = &decoder->channels[index];
    channel->grid = read_grid(reader);
    channel->is_predicted = channel->grid.step != 0 && !read_bits(reader, 1);
    if (!channel->is_predicted) {
        memset(decoder->planes[index], 0, sizeof(Row) * geometry->rows);
        if (channel->grid.step != 0)
            read_packed(reader, geometry, decoder->planes[index]);
        return;
    }
    read_plan(reader, geometry, index, &channel->plan);
    channel->coding = read_coding(reader, geometry);
    for (int source = 1; source < channel->plan.source_count; source++)
        decoder->channels[channel->plan.sources[source].channel].is_source = true;
}

static bool open_words(Decoder *decoder, const uint8_t *data, size_t size) {
    size_t state_bytes = 0;
    for (int index = 0; index < decoder->samples->channels; index++)
        if (decoder->channels[index].is_predicted)
            state_bytes = sizeof(uint32_t) * decoder->geometry.lanes;
    if (size < STATES * state_bytes || size % 2)
        return false;
    start_rans(&decoder->rans, (uint16_t *)(data + STATES * state_bytes));
    for (int state = 0; state < STATES; state++)
        memcpy(&decoder->rans.states[state], data + state * state_bytes, state_bytes);
    decoder->words_end = (const uint16_t *)(data + size);
    return true;
}

// Words are read where they lie, until a row of blocks could run past the end of the payload.
static void make_block_readable(Decoder *decoder) {
    ptrdiff_t left = decoder->words_end - decoder->rans.cursor;
    if (decoder->reads_tail || left >= MAX_BLOCK_WORDS)
        return;
    memcpy(decoder->tail, (const char *)decoder->rans.cursor, 2 * left);
    memset(decoder->tail + left, 0, 2 * MAX_BLOCK_WORDS);
    decoder->rans.cursor = decoder->tail;
    decoder->words_end = decoder->tail + left;
    decoder->reads_tail = true;
}

// The encoder started from these states, so ending anywhere else shows damage.
static bool words_are_spent(const Decoder *decoder) {
    for (int state = 0; state < STATES; state++)
        for (int lane = 0; lane < LANES; lane++)
            if (decoder->rans.states[state].lane[lane] != STATE_FLOOR)
                return false;
    return decoder->rans.cursor == decoder->words_end;
}

static void write_samples(const Decoder *decoder, int row, const Row *last_block) {
    int channels = decoder->samples->channels;
    const Row *blocks[MAX_CHANNELS];
    OffsetAndStep grids[MAX_CHANNELS];
    for (int index = 0; index < channels; index++) {
        blocks[index] = index == channels - 1 ? last_block : &decoder->planes[index][row];
        grids[index] = decoder->channels[index].grid;
    }
    decoder->kernels->join_lanes(blocks, grids, row, &decoder->geometry, decoder->samples);
}

static Outcome decode_channel(Decoder *decoder, int index) {
    const Kernels *kernels = decoder->kernels;
    const Geometry *geometry = &decoder->geometry;
    const Channel *channel = &decoder->channels[index];
    const uint32_t *slots = channel->is_predicted ? slot_table(channel->coding.shape) : NULL;
    if (channel->is_predicted && !slots)
        return NO_MEMORY;
    bool is_last = index == decoder->samples->channels - 1;
    bool uses_plane = !is_last || !channel->is_predicted;
    ChannelDecoder state = {.geometry = geometry,
                            .plan = &channel->plan,
                            .coding = &channel->coding,
                            .slots = slots,
                            .planes = decoder->planes,
                            .filter = decoder->filter,
                            .rans = &decoder->rans};
    for (int row = 0; row < geometry->rows; row += BLOCK) {
        Row *block = uses_plane ? &decoder->planes[index][row] : decoder->block;
        if (channel->is_predicted) {
            make_block_readable(decoder);
            kernels->decode_block(&state, row, block);
            if (decoder->rans.cursor > decoder->words_end)
                return MALFORMED;
        }
        if (is_last)
            write_samples(decoder, row, block);
    }
    if (channel->is_source)
        fill_margins(decoder->planes[index], geometry);
    return DONE;
}

static Outcome decode_channels(Decoder *decoder, BitReader *reader) {
    for (int index = 0; index < decoder->samples->channels && !reader->failed; index++)
        read_channel(decoder, index, reader);
    size_t used = bytes_read(reader);
    if (reader->failed || !open_words(decoder, reader->data + used, reader->size - used))
        return MALFORMED;
    for (int index = 0; index < decoder->samples->channels; index++) {
        Outcome outcome = decode_channel(decoder, index);
        if (outcome != DONE)
            return outcome;
    }
    return words_are_spent(decoder) ? DONE : MALFORMED;
}

Outcome decode_integers(const Kernels *kernels, const uint8_t *payload, size_t size,
                        const Samples *samples) {
    BitReader reader = {.data = payload, .size = size};
    int short_lane_blocks = (int)read_bits(&reader, LANE_BLOCKS_FIELD) + 1;
    Decoder decoder = {.kernels = kernels,
                       .samples = samples,
                       .geometry = make_geometry(samples->length, short_lane_blocks)};
    decoder.geometry.low_bits =
        (int)require_range(&reader, read_bits(&reader, LOW_BITS_FIELD), 0, MAX_LOW_BITS);
    Arena arena = {0};
    take_buffers(&decoder, &arena);
    if (!arena_open(&arena))
        return NO_MEMORY;
    take_buffers(&decoder, &arena);
    Outcome outcome = decode_channels(&decoder, &reader);
    arena_close(&arena);
    return outcome;
}
