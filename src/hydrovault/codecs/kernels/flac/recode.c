#include "recode.h"

#include <stdlib.h>

#include "choices.h"
#include "kernels.h"
#include "parse.h"
#include "predict.h"
#include "write.h"

// Parsed frames wait until they have enough subframes to restore together.
enum { MAX_WAITING = RESTORED_TOGETHER - 1 + MAX_CHANNELS };

typedef struct {
    Choices choices;
    Header header;
    const Rows *rows;
    int row; // the first of the frame in hand
    bool is_exact;
    int64_t *memory;

    int waiting_frames, waiting_subframes;
    int waiting_row;
    Header headers[RESTORED_TOGETHER];
    int64_t *values[MAX_WAITING + 1]; // each subframe's block
    Subframe subframes[MAX_WAITING];
} Work;

static Work *open_work(const Rows *rows, Coder coder) {
    size_t longest = rows->length < MAX_BLOCK_SIZE ? rows->length : MAX_BLOCK_SIZE;
    Work *work = calloc(1, sizeof *work);
    int64_t *memory = malloc(sizeof *memory * longest * (RESTORED_TOGETHER - 1 + rows->channels));
    if (!work || !memory) {
        free(work);
        free(memory);
        return NULL;
    }
    work->choices.coder = coder;
    work->choices.coder.high = UINT32_MAX;
    work->rows = rows;
    work->is_exact = true;
    work->values[0] = work->memory = memory;
    return work;
}

static void close_work(Work *work) {
    free(work->memory);
    free(work);
}

static int64_t *block_of(const Work *work, int channel) {
    return work->memory + (size_t)channel * work->header.block_size;
}

static bool header_suits_rows(const Work *work) {
    const Header *header = &work->header;
    return header->channels == work->rows->channels && header->depth == work->rows->depth &&
           header->block_size <= work->rows->length - work->row;
}

static bool split_subframe(Work *work, MsbReader *reader, int channel) {
    int index = work->waiting_subframes++;
    Subframe *subframe = &work->subframes[index];
    int64_t *values = work->values[index];
    work->values[index + 1] = values + work->header.block_size;
    if (!parse_subframe(reader, &work->header, channel, subframe, values))
        return false;
    code_predictor(&work->choices, &work->header, channel, subframe);
    code_partitions(&work->choices, &work->header, channel, subframe, values);
    return true;
}

static void store_waiting_frames(Work *work) {
    int64_t *const *values = work->values;
    to_samples(work->subframes, values, work->waiting_subframes);
    for (Header *header = work->headers; header < work->headers + work->waiting_frames; header++) {
        to_left_and_right(header, values[0], values[1]);
        for (int channel = 0; channel < header->channels; channel++)
            work->is_exact &= chosen_kernels()->store_channel(
                work->rows, work->waiting_row, channel, header->block_size, *values++);
        work->waiting_row += header->block_size;
    }
    work->waiting_frames = work->waiting_subframes = 0;
}

static bool split_frame(Work *work, MsbReader *reader) {
    Header *header = &work->header;
    size_t start = reader->position / 8;
    int padding;
    if (!parse_header(reader, work->rows->depth, header) || !header_suits_rows(work))
        return false;
    code_header(&work->choices, work->rows->depth, header);
    for (int channel = 0; channel < header->channels; channel++)
        if (!split_subframe(work, reader, channel))
            return false;
    if (!parse_footer(reader, start, &padding))
        return false;
    code_padding(&work->choices, &padding);

    work->headers[work->waiting_frames++] = *header;
    if (work->waiting_subframes >= RESTORED_TOGETHER ||
        work->row + header->block_size == work->rows->length)
        store_waiting_frames(work);
    return true;
}

Outcome split_frames(MsbReader frames, const Rows *rows, uint8_t *choices, size_t *choices_size) {
    Work *work = open_work(rows, (Coder){.output = choices, .size = *choices_size});
    if (!work)
        return NO_MEMORY;
    while (work->row < rows->length && split_frame(work, &frames))
        work->row += work->header.block_size;
    Coder *coder = &work->choices.coder;
    shift_state(coder);
    *choices_size = coder->position;
    bool is_whole = work->row == rows->length && frames.position == 8 * frames.size;
    bool is_exact = work->is_exact && coder->position <= coder->size;
    close_work(work);
    return !is_whole ? MALFORMED : is_exact ? DONE : INEXACT;
}

static bool join_subframe(Work *work, MsbWriter *writer, int channel) {
    Subframe *subframe = work->subframes;
    int64_t *values = block_of(work, channel);
    if (!code_predictor(&work->choices, &work->header, channel, subframe))
        return false;
    to_values(subframe, values);
    if (!code_partitions(&work->choices, &work->header, channel, subframe, values))
        return false;
    write_subframe(writer, subframe, values);
    return true;
}

static bool join_frame(Work *work, MsbWriter *writer) {
    Header *header = &work->header;
    size_t start = writer->position / 8;
    int padding = 0;
    if (!code_header(&work->choices, work->rows->depth, header) || !header_suits_rows(work))
        return false;
    for (int channel = 0; channel < header->channels; channel++)
        chosen_kernels()->load_channel(work->rows, work->row, channel, header->block_size,
                                       block_of(work, channel));
    to_stereo_pair(header, block_of(work, 0), block_of(work, 1));

    write_header(writer, header);
    for (int channel = 0; channel < header->channels; channel++)
        if (!join_subframe(work, writer, channel))
            return false;
    code_padding(&work->choices, &padding);
    write_footer(writer, start, padding);
    return !has_written_too_much(writer);
}

Outcome join_frames(const uint8_t *choices, size_t choices_size, const Rows *rows,
                    MsbWriter frames) {
    Work *work = open_work(rows, (Coder){.input = choices, .size = choices_size});
    if (!work)
        return NO_MEMORY;
    shift_state(&work->choices.coder);
    while (work->row < rows->length && join_frame(work, &frames))
        work->row += work->header.block_size;
    bool is_whole = work->row == rows->length && frames.position == 8 * frames.size &&
                    work->choices.coder.position == choices_size;
    close_work(work);
    return is_whole ? DONE : MALFORMED;
}
