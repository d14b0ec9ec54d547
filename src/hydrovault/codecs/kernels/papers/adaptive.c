// The adaptive coder that Martí describes in section 3.3. The bit stream is our own: FAPEC's is
// not published.
//
// Each block of 128 values takes the cheapest of four modes. No codeword is as long as twice the
// input's word.

#include "codewords.h"
#include "papers.h"

typedef enum { ALL_ZEROS, PASS_THROUGH, LIMITED_RICE, TERNARY } Mode;

enum { BLOCK = 128, MODE_BITS = 2, WIDTH_BITS = 5 };

// Six values of -1, 0 or 1 fill 729 of the 1,024 ten-bit words. No such word starts with two
// ones, which leaves two prefixes free.
enum { GROUP = 6, GROUP_WORDS = 729, GROUP_BITS = 10 };
enum { OUTLIER_PREFIX = 6, RUN_PREFIX = 7, PREFIX_BITS = 3, PLACE_BITS = 3 };
enum { SHORTEST_RUN = 5, RUN_ORDER = 2 };

// Inputs have eight bits or more, so an escape after seven zeros always keeps the promise.
INLINE Rice limited_rice(int order, int width) {
    return (Rice){order, smaller(width > 8 ? width - 1 : 7, MAX_QUOTIENT), width};
}

INLINE uint32_t block_bits(Rice rice, const uint32_t *codes, int count) {
    uint32_t bits = 0;
    for (int at = 0; at < count; at++)
        bits += rice_bits(rice, codes[at]);
    return bits;
}

// Starts above the best order, since an outlier only ever raises the mean, and walks down.
static Rice best_rice(const uint32_t *codes, int count, int width, uint64_t sum, uint32_t *fewest) {
    Rice best = limited_rice(smaller(bit_length(sum / count), width - 1), width);
    *fewest = block_bits(best, codes, count);
    while (best.order > 0) {
        Rice lower = limited_rice(best.order - 1, width);
        uint32_t bits = block_bits(lower, codes, count);
        if (bits > *fewest)
            break;
        best = lower, *fewest = bits;
    }
    return best;
}

static void put_group(MsbWriter *writer, const uint32_t *codes, int count, int width) {
    uint32_t word = 0;
    for (int place = 0; place < GROUP; place++) {
        uint32_t code = place < count ? codes[place] : 0;
        if (code > 2) {
            put_bits(writer, OUTLIER_PREFIX << PLACE_BITS | place, PREFIX_BITS + PLACE_BITS);
            put_bits(writer, code, width);
        }
        word = 3 * word + (code > 2 ? 0 : code);
    }
    put_bits(writer, word, GROUP_BITS);
}

static void put_ternary(MsbWriter *writer, const uint32_t *codes, int count, int width) {
    for (int at = 0; at < count;) {
        int run = 0;
        while (at + run < count && !codes[at + run])
            run++;
        if (run >= SHORTEST_RUN) {
            put_bits(writer, RUN_PREFIX, PREFIX_BITS);
            put_exp_golomb(writer, RUN_ORDER, run - SHORTEST_RUN);
            at += run;
        } else {
            put_group(writer, codes + at, count - at, width);
            at += GROUP;
        }
    }
}

static uint32_t ternary_bits(const uint32_t *codes, int count, int width) {
    int outliers = 0;
    for (int at = 0; at < count; at++)
        outliers += codes[at] > 2;
    if (outliers > count / 8)
        return UINT32_MAX;
    MsbWriter counter = {0};
    put_ternary(&counter, codes, count, width);
    return counter.position;
}

static void put_block(MsbWriter *writer, const int32_t *values, int count) {
    uint32_t codes[BLOCK], any_bits = 0;
    uint64_t sum = 0;
    for (int at = 0; at < count; at++) {
        codes[at] = zigzag(values[at]);
        any_bits |= codes[at];
        sum += codes[at];
    }
    if (!any_bits) {
        put_bits(writer, ALL_ZEROS, MODE_BITS);
        return;
    }
    int width = bit_length(any_bits), order_bits = bit_length(width - 1);
    uint32_t as_rice, as_they_are = count * width;
    Rice rice = best_rice(codes, count, width, sum, &as_rice);
    as_rice += order_bits;
    Mode mode = as_rice < as_they_are ? LIMITED_RICE : PASS_THROUGH;
    if (rice.order <= 1 && ternary_bits(codes, count, width) < smaller(as_rice, as_they_are))
        mode = TERNARY;

    put_bits(writer, mode << WIDTH_BITS | (width - 1), MODE_BITS + WIDTH_BITS);
    if (mode == TERNARY) {
        put_ternary(writer, codes, count, width);
    } else if (mode == PASS_THROUGH) {
        for (int at = 0; at < count; at++)
            put_bits(writer, codes[at], width);
    } else {
        put_bits(writer, rice.order, order_bits);
        for (int at = 0; at < count; at++)
            put_rice(writer, rice, codes[at]);
    }
}

// `values` are zero on entry, and an outlier's place holds a zero in its group's word.
static void take_ternary(MsbReader *reader, int32_t *values, int count, int width) {
    for (int at = 0; at < count && is_sound(reader);) {
        int prefix = top_bits(look_ahead(reader), PREFIX_BITS);
        int places = smaller(GROUP, count - at);
        if (prefix == RUN_PREFIX) {
            reader->position += PREFIX_BITS;
            int longer = take_exp_golomb(reader, RUN_ORDER);
            at += SHORTEST_RUN + checked(reader, longer, 0, count - at - SHORTEST_RUN);
        } else if (prefix == OUTLIER_PREFIX) {
            reader->position += PREFIX_BITS;
            int place = checked(reader, take_bits(reader, PLACE_BITS), 0, places - 1);
            values[at + place] = unzigzag(take_bits(reader, width));
        } else {
            uint32_t word = checked(reader, take_bits(reader, GROUP_BITS), 0, GROUP_WORDS - 1);
            for (int place = GROUP - 1; place >= 0; place--, word /= 3)
                if (place < places)
                    values[at + place] |= unzigzag(word % 3);
            at += GROUP;
        }
    }
}

static void take_block(MsbReader *reader, int32_t *values, int count) {
    Mode mode = take_bits(reader, MODE_BITS);
    int width = mode == ALL_ZEROS ? 0 : take_bits(reader, WIDTH_BITS) + 1;
    if (mode == LIMITED_RICE) {
        int order = checked(reader, take_bits(reader, bit_length(width - 1)), 0, width - 1);
        for (int at = 0; at < count; at++)
            values[at] = unzigzag(take_rice(reader, limited_rice(order, width)));
    } else if (mode == PASS_THROUGH) {
        for (int at = 0; at < count; at++)
            values[at] = unzigzag(take_bits(reader, width));
    } else {
        memset(values, 0, sizeof(int32_t) * count);
        if (mode == TERNARY)
            take_ternary(reader, values, count, width);
    }
}

WITH_AVX2 void put_adaptive(MsbWriter *writer, const int32_t *values, size_t count) {
    MsbWriter local = *writer;
    for (size_t at = 0; at < count; at += BLOCK)
        put_block(&local, values + at, smaller(BLOCK, count - at));
    *writer = local;
}

WITH_AVX2 void take_adaptive(MsbReader *reader, int32_t *values, size_t count) {
    MsbReader local = *reader;
    for (size_t at = 0; at < count; at += BLOCK)
        take_block(&local, values + at, smaller(BLOCK, count - at));
    *reader = local;
}
