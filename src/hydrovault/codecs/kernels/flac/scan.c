#include "scan.h"

#include "parse.h"

// A header can be false or its frame damaged, and finding that out may take megabytes. Candidates
// are passed over while such work exceeds this share of the progress, which keeps a scan linear.
enum { WASTE_PER_BYTE = 16, FREE_WASTE_BYTES = 4 * MAX_FRAME_BYTES };

// The size of the frame at `start`, or zero if no sound one is there.
static size_t measure_frame(Scanner *scanner, size_t start, Header *header) {
    size_t left = scanner->size - start;
    MsbReader reader = {.data = scanner->data + start,
                        .size = left < MAX_FRAME_BYTES ? left : MAX_FRAME_BYTES};
    if (!parse_header(&reader, scanner->stream_depth, header))
        return 0;
    Subframe subframe;
    int channel = 0, padding;
    while (channel < header->channels && parse_subframe(&reader, header, channel, &subframe, NULL))
        channel++;
    if (channel == header->channels && parse_footer(&reader, 0, &padding))
        return reader.position / 8;
    scanner->wasted_bytes += has_read_too_far(&reader) ? reader.size : reader.position / 8;
    return 0;
}

static bool begin_chain(Scanner *scanner, size_t from, size_t before, Chain *chain) {
    for (size_t start = from; start < before; start++) {
        const uint8_t *sync = memchr(scanner->data + start, 0xFF, before - start);
        if (!sync)
            break;
        start = sync - scanner->data;
        if (scanner->wasted_bytes > FREE_WASTE_BYTES + WASTE_PER_BYTE * start)
            continue;
        Header header;
        size_t size = measure_frame(scanner, start, &header);
        if (size) {
            *chain = (Chain){start, start + size, 1, header.block_size, header, header};
            return true;
        }
    }
    return false;
}

static bool continues(const Chain *chain, const Header *next) {
    const Header *first = &chain->first, *last = &chain->last;
    if (next->channels != first->channels || next->depth != first->depth ||
        next->rate_hz != first->rate_hz || next->is_variable != first->is_variable)
        return false;
    // Early encoders numbered samples without saying so.
    if (next->number == first->number + chain->sample_count)
        return true;
    return !first->is_variable && next->number == first->number + chain->frame_count &&
           last->block_size == first->block_size && next->block_size <= first->block_size;
}

bool find_chain(Scanner *scanner, size_t from, size_t before, int max_samples, Chain *chain) {
    if (!begin_chain(scanner, from, before, chain))
        return false;
    while (chain->stop - chain->start < MAX_FRAME_BYTES && chain->sample_count < max_samples) {
        Header next;
        size_t size = measure_frame(scanner, chain->stop, &next);
        if (!size || !continues(chain, &next) ||
            next.block_size > max_samples - chain->sample_count)
            break;
        chain->stop += size;
        chain->frame_count++;
        chain->sample_count += next.block_size;
        chain->last = next;
    }
    return true;
}
