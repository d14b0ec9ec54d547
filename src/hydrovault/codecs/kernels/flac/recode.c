#include "recode.h"

#include <stdlib.h>

#include "choices.h"
#include "parse.h"
#include "predict.h"
#include "write.h"

typedef struct {
    Choices choices;
    Header header;
    Subframe subframe;
    const Rows *rows;
    int row; // the first of the frame in hand
    bool is_exact;
    int64_t *values; // a block for each channel
} Work;

static Work *open_work(const Rows *rows, Coder coder) {
    size_t longest = rows->length < MAX_BLOCK_SIZE ? rows->length : MAX_BLOCK_SIZE;
    Work *work = calloc(1, sizeof *work);
    int64_t *values = malloc(sizeof *values * longest * rows->channels);
    if (!work || !values) {
        free(work);
        free(values);
        return NULL;
    }
    work->choices.coder = coder;
    work->choices.coder.high = UINT32_MAX;
    work->rows = rows;
    work->is_exact = true;
    work->values = values;
    return work;
}

static void close_work(Work *work) {
    free(work->values);
    free(work);
}

static int64_t *block_of(const Work *work, int channel) {
    return work->values + (size_t)channel * work->header.block_size;
}

static bool header_suits_rows(const Work *work) {
    const Header *header = &work->header;
    return header->channels == work->rows->channels && header->depth == work->rows->depth &&
           header->block_size <= work->rows->length - work->row;
}

static bool split_subframe(Work *work, MsbReader *reader, int channel) {
    int64_t *values = block_of(work, channel);
    if (!parse_subframe(reader, &work->header, channel, &work->subframe, values))
        return false;
    code_predictor(&work->choices, &work->header, channel, &work->subframe);
    code_partitions(&work->choices, &work->header, channel, &work->subframe, values);
    to_samples(&work->subframe, values);
    return true;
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

    to_left_and_right(header, block_of(work, 0), block_of(work, 1));
    for (int channel = 0; channel < header->channels; channel++)
        work->is_exact &= store_channel(work->rows, work->row, channel, header->block_size,
                                        block_of(work, channel));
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
    int64_t *values = block_of(work, channel);
    if (!code_predictor(&work->choices, &work->header, channel, &work->subframe))
        return false;
    to_values(&work->subframe, values);
    if (!code_partitions(&work->choices, &work->header, channel, &work->subframe, values))
        return false;
    write_subframe(writer, &work->subframe, values);
    return true;
}

static bool join_frame(Work *work, MsbWriter *writer) {
    Header *header = &work->header;
    size_t start = writer->position / 8;
    int padding = 0;
    if (!code_header(&work->choices, work->rows->depth, header) || !header_suits_rows(work))
        return false;
    for (int channel = 0; channel < header->channels; channel++)
        load_channel(work->rows, work->row, channel, header->block_size, block_of(work, channel));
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
