// A token is what the encoder sends for a sample pair: its entry in the point table, with the cut's
// plain bits added to the square's size.

#pragma once

#include "vector_rans.h"

INLINE Vector point_of(Cut cut, SamplePair codes) {
    Vector first = shift_each_right(codes.first, cut.plain_bits);
    Vector second = shift_each_right(codes.second, cut.plain_bits);
    Mask beyond = greater((first | second) >> PLANE_BITS, splat(0));
    return cut.table * POINTS + choose(beyond, splat(BEYOND_PLANE), second << PLANE_BITS | first);
}

INLINE Mask is_escape(Vector token) {
    return greater(splat(0), token);
}

INLINE Vector frequency_of(Vector token) {
    return (token & ~ESCAPE_FLAG) >> 17;
}

INLINE Vector plain_bits_of(Vector token) {
    return token >> 12 & 31;
}

// Finding a run of points before looking them up keeps each loop from waiting.
enum { TOKEN_RUN = 16 };
_Static_assert(WARM_UP % (2 * TOKEN_RUN) == 0, "the scale restarts between runs");

// Writes one row of tokens for every two of codes, up to the end of the run that holds the last.
static void find_tokens(const Coding *coding, const Geometry *geometry, const Row *codes, int rows,
                        Row *tokens) {
    const uint32_t *table = point_table(coding->shape);
    const Tracker tracker = make_tracker(coding);
    Scale scales[PARTS] = {0};
    for (int row = 0; row < rows; tokens += TOKEN_RUN) {
        Row points[TOKEN_RUN];
        if (starts_scale(row))
            FOR_PARTS (part)
                scales[part] = start_scale(&tracker, coding, part);
        for (int index = 0; index < TOKEN_RUN; index++, row += 2, codes += 2)
            FOR_PARTS (part) {
                SamplePair sample_pair = load_sample_pair(codes, part);
                Cut cut = cut_at(scales[part].level, geometry, row, part);
                store(&points[index], part, point_of(cut, sample_pair));
                store(&tokens[index], part, cut.plain_bits << 12);
                scales[part] = follow(&tracker, next_level(&tracker, scales[part]), sample_pair);
            }
        for (int index = 0; index < TOKEN_RUN; index++) {
            prefetch_rows(&codes[2 * index], 2);
            prefetch_rows(&tokens[TOKEN_RUN + index], 1);
            FOR_PARTS (part)
                *part_of(&tokens[index], part) +=
                    gather_stored(table, part_of(&points[index], part));
        }
    }
}

// After an escape, both codes are sent whole. Rounding may add a bit that is not needed.
INLINE Vector escaped_bits(Vector token, SamplePair codes) {
    Vector width = ((Vector)to_float((codes.first | codes.second) >> 1) >> 23) - 125;
    return choose(is_escape(token), maximum(minimum(width, splat(32)), splat(1)),
                  plain_bits_of(token));
}

// What encode_block would spend on the first `rows` rows. Multiplying the frequencies, and moving
// the product's exponent out as it grows, sums their logarithms without taking any.
static double count_bits(const Row *codes, const Row *tokens, int rows) {
    double total = 0;
    for (int part = 0; part < PARTS; part++) {
        FloatVector product = to_float(splat(1));
        Vector bits = {0};
        for (int row = 0; row < rows; row += 2) {
            Vector token = load(&tokens[row / 2], part);
            Vector grown = (Vector)(product * to_float(frequency_of(token)));
            Vector exponent = (grown >> 23) - 127;
            product = (FloatVector)(grown - (exponent << 23));
            bits += PROBABILITY_BITS - exponent;
            if (any(is_escape(token)))
                bits += 2 * escaped_bits(token, load_sample_pair(&codes[row], part)) +
                        width_field_bits(is_escape(token));
            else
                bits += 2 * plain_bits_of(token);
        }
        for (int element = 0; element < WIDTH; element++)
            total += bits[element] - (product[element] - 1.0);
    }
    return total;
}
