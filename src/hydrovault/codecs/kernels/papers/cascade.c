// Cascade codes, and the decomposition search for their bit allocation: Wu, Zielinski and Bird,
// section III.B.3.
//
// A stage of b bits writes a magnitude from 1 to 2^b - 1. For a larger one it writes zero, and
// passes on what is left after taking away 2^b - 1.

#include "codewords.h"
#include "papers.h"

// The paper's code has no zero, so where there are zeros the positive values move up by one.
INLINE uint32_t magnitude_of(int32_t value, bool has_zeros) {
    return value < 0 ? -(uint32_t)value : (uint32_t)value + has_zeros;
}

// A histogram that is exact below 2^FINE_BITS, and keeps that many leading bits beyond.
enum { FINE_BITS = 8, OCTAVE_BINS = 1 << (FINE_BITS - 1), BINS = (34 - FINE_BITS) * OCTAVE_BINS };

typedef struct {
    uint32_t largest;
    uint32_t at_least[BINS];
} Census;

INLINE uint32_t bin_of(uint32_t magnitude) {
    int dropped = bit_length(magnitude >> FINE_BITS);
    return dropped * OCTAVE_BINS + (magnitude >> dropped);
}

static void take_census(Census *census, const int32_t *values, size_t count, bool has_zeros) {
    uint32_t largest = 0;
    for (size_t at = 0; at < count; at++) {
        uint32_t magnitude = magnitude_of(values[at], has_zeros);
        largest = magnitude > largest ? magnitude : largest;
    }
    census->largest = largest;
    memset(census->at_least, 0, sizeof(uint32_t) * (bin_of(largest) + 1));
    for (size_t at = 0; at < count; at++)
        census->at_least[bin_of(magnitude_of(values[at], has_zeros))]++;
    for (uint32_t bin = bin_of(largest); bin > 0; bin--)
        census->at_least[bin - 1] += census->at_least[bin];
}

// The width of a stage that writes every magnitude still left; 0 if none is.
static int closing_width(const Allocation *allocation, const Census *census) {
    return allocation->covered < census->largest ? bit_length(census->largest - allocation->covered)
                                                 : 0;
}

static void add_stage(Allocation *allocation, int width, const Census *census) {
    allocation->widths[allocation->stages++] = width;
    allocation->bits += (uint64_t)width * census->at_least[bin_of(allocation->covered + 1)];
    allocation->covered += low_mask(width);
}

// The paper ends an allocation with stages of one bit. That is a unary code, which one outlier
// would blow up, so where the stages run out a wide one closes it: the next or the last.
static Allocation completed(Allocation start, const Census *census) {
    Allocation ones = start, closed = start;
    while (ones.covered < census->largest && ones.stages < MAX_STAGES - 1)
        add_stage(&ones, 1, census);
    if (ones.covered >= census->largest)
        return ones;
    add_stage(&ones, closing_width(&ones, census), census);
    add_stage(&closed, closing_width(&closed, census), census);
    return closed.bits <= ones.bits ? closed : ones;
}

// The paper's minimum and minor minimum.
typedef struct {
    Allocation settled[2];
    uint64_t completed_bits[2];
    int count;
} Shortlist;

static void offer(Shortlist *list, Allocation settled, const Census *census) {
    uint64_t bits = completed(settled, census).bits;
    int place = list->count;
    while (place > 0 && bits < list->completed_bits[place - 1])
        place--;
    if (place == 0 && list->count) {
        list->settled[1] = list->settled[0];
        list->completed_bits[1] = list->completed_bits[0];
    }
    if (place < 2) {
        list->settled[place] = settled;
        list->completed_bits[place] = bits;
    }
    list->count += list->count < 2;
}

// Tries each width for the next stage, and counts the allocations that are new.
static Shortlist settle_stage(const Shortlist *list, int widest, const Census *census,
                              int *searches) {
    Shortlist next = {.count = 0};
    for (int place = 0; place < list->count; place++) {
        const Allocation *start = &list->settled[place];
        int closing = closing_width(start, census);
        if (!closing)
            offer(&next, *start, census);
        for (int width = 1; width <= closing && width <= widest; width++) {
            Allocation longer = *start;
            add_stage(&longer, width, census);
            offer(&next, longer, census);
            *searches += width > 1 || start->stages == 0;
        }
    }
    return next;
}

static Allocation decompose(const Census *census, int *searches) {
    Shortlist list = settle_stage(&(Shortlist){.count = 1}, 32, census, searches);
    const Allocation *best = &list.settled[0], *second = &list.settled[list.count - 1];
    int widest = best->widths[0] > second->widths[0] ? best->widths[0] : second->widths[0];
    Allocation found = completed(*best, census);
    for (int stage = 1; stage < MAX_STAGES - 1; stage++) {
        if (!closing_width(best, census) && !closing_width(second, census))
            break;
        list = settle_stage(&list, widest, census, searches);
        if (list.completed_bits[0] < found.bits)
            found = completed(*best, census);
    }
    return found;
}

WITH_AVX2 CascadeCode design_cascade(const int32_t *values, size_t count) {
    uint32_t negatives = 0, zeros = 0;
    for (size_t at = 0; at < count; at++) {
        negatives += values[at] < 0;
        zeros += values[at] == 0;
    }
    CascadeCode code = {.has_negatives = negatives, .has_zeros = zeros};
    Census census;
    take_census(&census, values, count, code.has_zeros);
    code.allocation = decompose(&census, &code.searches);
    return code;
}

void put_cascade(MsbWriter *writer, const int32_t *values, size_t count) {
    CascadeCode code = design_cascade(values, count);
    const uint8_t *widths = code.allocation.widths;
    MsbWriter local = *writer;
    put_bits(&local, code.has_negatives << 1 | code.has_zeros, 2);
    put_bits(&local, code.allocation.stages, 5);
    for (int stage = 0; stage < code.allocation.stages; stage++)
        put_exp_golomb(&local, 0, widths[stage] - 1);
    for (size_t at = 0; at < count; at++) {
        uint64_t left = magnitude_of(values[at], code.has_zeros);
        const uint8_t *width = widths;
        put_bits(&local, values[at] < 0, code.has_negatives);
        for (; left > low_mask(*width); left -= low_mask(*width++))
            put_bits(&local, 0, *width);
        put_bits(&local, left, *width);
    }
    *writer = local;
}

INLINE uint32_t take_magnitude(MsbReader *reader, const Allocation *allocation) {
    uint32_t passed = 0;
    for (int stage = 0; stage < allocation->stages; stage++) {
        uint32_t field = take_bits(reader, allocation->widths[stage]);
        if (field)
            return passed + field;
        passed += low_mask(allocation->widths[stage]);
    }
    reader->failed = true;
    return 0;
}

WITH_AVX2 void take_cascade(MsbReader *reader, int32_t *values, size_t count) {
    MsbReader local = *reader;
    bool has_negatives = take_bits(&local, 1), has_zeros = take_bits(&local, 1);
    Allocation allocation = {.stages = checked(&local, take_bits(&local, 5), 1, MAX_STAGES)};
    for (int stage = 0; stage < allocation.stages; stage++)
        allocation.widths[stage] = 1 + checked(&local, take_exp_golomb(&local, 0), 0, 31);
    for (size_t at = 0; at < count && !local.failed; at++) {
        uint32_t sign = -take_bits(&local, has_negatives);
        uint32_t magnitude = take_magnitude(&local, &allocation);
        values[at] = (-magnitude & sign) | ((magnitude - has_zeros) & ~sign);
    }
    *reader = local;
}
