// Golomb, Rice, Exp-Golomb and subexponential codes: Burstein and Henkel, section II.C.
//
// Each has one parameter, which the encoder finds by descending on the partition's size.

#include "codewords.h"
#include "papers.h"

enum { ORDER_BITS = 5, MAX_CODE_ORDER = 31, DIVISOR_BITS = 8, MAX_DIVISOR_INDEX = 239 };

INLINE Rice rice_of(int order) {
    return (Rice){order, MAX_QUOTIENT, 32};
}

typedef struct {
    uint32_t divisor;
    int long_bits;        // of a remainder
    uint32_t short_count; // the remainders below this take one bit less
} Golomb;

// Every divisor up to 16, then eight to the octave.
INLINE Golomb golomb_of(int index) {
    uint32_t divisor = index < 8 ? (uint32_t)index : (8u + index % 8) << (index / 8 - 1);
    int long_bits = bit_length(divisor - 1);
    return (Golomb){divisor, long_bits, ((uint64_t)1 << long_bits) - divisor};
}

INLINE int divisor_index(uint32_t divisor) {
    int octave = bit_length(divisor) - 4;
    return octave < 0 ? (divisor ? (int)divisor : 1) : 8 * octave + (int)(divisor >> octave);
}

// In floats, so that it vectorises. A slip only misprices a parameter by a bit.
INLINE uint32_t golomb_bits(Golomb golomb, uint32_t value) {
    float reciprocal = 1.0f / golomb.divisor, offset = golomb.divisor - golomb.short_count + 0.5f;
    uint64_t first_escape = (uint64_t)MAX_QUOTIENT * golomb.divisor;
    uint32_t ceiling = smaller(first_escape, 1 << 30);
    int32_t clipped = value < ceiling ? value : ceiling;
    int32_t bits = golomb.long_bits + (int32_t)((clipped + offset) * reciprocal);
    return bits + (value < ceiling ? 0 : 31 - golomb.long_bits);
}

INLINE void put_golomb(MsbWriter *writer, Golomb golomb, uint32_t value) {
    uint32_t quotient = value / golomb.divisor, remainder = value % golomb.divisor;
    bool is_short = remainder < golomb.short_count;
    int width = golomb.long_bits - is_short;
    uint64_t suffix = remainder + (is_short ? 0 : golomb.short_count);
    if (quotient < MAX_QUOTIENT)
        put_bits(writer, (uint64_t)1 << width | suffix, quotient + 1 + width);
    else
        put_bits(writer, value, MAX_QUOTIENT + 32);
}

INLINE uint32_t take_golomb(MsbReader *reader, Golomb golomb) {
    uint64_t word = look_ahead(reader);
    uint32_t quotient = leading_zeros(word);
    if (quotient >= MAX_QUOTIENT)
        return take_bits(reader, MAX_QUOTIENT + 32);
    uint32_t suffix = top_bits(word << (quotient + 1), golomb.long_bits);
    uint32_t is_short = suffix / 2 < golomb.short_count;
    reader->position += quotient + 1 + golomb.long_bits - is_short;
    return quotient * golomb.divisor + (suffix >> is_short) - (golomb.short_count & (is_short - 1));
}

// The bit length of the quotient, without a branch on zero.
INLINE int subexponential_zeros(int order, uint32_t value) {
    return 63 - leading_zeros(2 * (uint64_t)(value >> order));
}

INLINE uint32_t subexponential_bits(int order, uint32_t value) {
    int zeros = subexponential_zeros(order, value);
    return order + 2 * zeros + !zeros;
}

INLINE void put_subexponential(MsbWriter *writer, int order, uint32_t value) {
    int zeros = subexponential_zeros(order, value), width = order + zeros - (zeros > 0);
    put_bits(writer, 0, zeros);
    put_bits(writer, (uint64_t)1 << width | value, width + 1);
}

INLINE uint32_t take_subexponential(MsbReader *reader, int order) {
    int zeros = checked(reader, leading_zeros(look_ahead(reader)), 0, 32 - order);
    int width = order + zeros - (zeros > 0);
    reader->position += zeros;
    return take_bits(reader, width + 1) ^ (uint64_t)!zeros << width;
}

// In what follows `coder` is always a constant, so each coder gets loops of its own.

INLINE uint32_t partition_bits(Coder coder, int parameter, const int32_t *values, size_t count) {
    Golomb golomb = golomb_of(coder == GOLOMB ? parameter : 1);
    uint32_t bits = 0;
    for (size_t at = 0; at < count; at++) {
        uint32_t value = zigzag(values[at]);
        bits += coder == GOLOMB       ? golomb_bits(golomb, value)
                : coder == RICE       ? rice_bits(rice_of(parameter), value)
                : coder == EXP_GOLOMB ? exp_golomb_bits(parameter, value)
                                      : subexponential_bits(parameter, value);
    }
    return bits;
}

INLINE int best_parameter(Coder coder, const int32_t *values, size_t count) {
    uint64_t sum = 0;
    for (size_t at = 0; at < count; at++)
        sum += zigzag(values[at]);
    uint32_t scale = sum * 3 / 4 / count;
    int lowest = coder == GOLOMB, highest = coder == GOLOMB ? MAX_DIVISOR_INDEX : MAX_CODE_ORDER;
    int guess = coder == GOLOMB ? divisor_index(scale) : bit_length(scale / 2);
    // Neighbouring divisors differ by so little that the size has false minima.
    int most_misses = coder == GOLOMB ? 3 : 1;

    int best = guess;
    uint32_t fewest = partition_bits(coder, guess, values, count);
    for (int step = -1; step <= 1; step += 2)
        for (int next = guess + step, misses = 0;
             misses < most_misses && lowest <= next && next <= highest; next += step) {
            uint32_t bits = partition_bits(coder, next, values, count);
            misses = bits <= fewest ? 0 : misses + 1;
            if (bits < fewest)
                best = next, fewest = bits;
        }
    return best;
}

INLINE void put_partition(MsbWriter *writer, Coder coder, const int32_t *values, size_t count) {
    int parameter = best_parameter(coder, values, count);
    Golomb golomb = golomb_of(coder == GOLOMB ? parameter : 1);
    put_bits(writer, parameter, coder == GOLOMB ? DIVISOR_BITS : ORDER_BITS);
    for (size_t at = 0; at < count; at++) {
        uint32_t value = zigzag(values[at]);
        if (coder == GOLOMB)
            put_golomb(writer, golomb, value);
        else if (coder == RICE)
            put_rice(writer, rice_of(parameter), value);
        else if (coder == EXP_GOLOMB)
            put_exp_golomb(writer, parameter, value);
        else
            put_subexponential(writer, parameter, value);
    }
}

INLINE void take_partition(MsbReader *reader, Coder coder, int32_t *values, size_t count) {
    int parameter = take_bits(reader, coder == GOLOMB ? DIVISOR_BITS : ORDER_BITS);
    Golomb golomb =
        golomb_of(coder == GOLOMB ? checked(reader, parameter, 1, MAX_DIVISOR_INDEX) : 1);
    for (size_t at = 0; at < count; at++)
        values[at] = unzigzag(coder == GOLOMB       ? take_golomb(reader, golomb)
                              : coder == RICE       ? take_rice(reader, rice_of(parameter))
                              : coder == EXP_GOLOMB ? take_exp_golomb(reader, parameter)
                                                    : take_subexponential(reader, parameter));
}

WITH_AVX2 void put_universal(MsbWriter *writer, Coder coder, const int32_t *values, size_t count) {
    MsbWriter local = *writer; // A copy can live in registers.
    if (coder == GOLOMB)
        put_partition(&local, GOLOMB, values, count);
    else if (coder == RICE)
        put_partition(&local, RICE, values, count);
    else if (coder == EXP_GOLOMB)
        put_partition(&local, EXP_GOLOMB, values, count);
    else
        put_partition(&local, SUBEXPONENTIAL, values, count);
    *writer = local;
}

WITH_AVX2 void take_universal(MsbReader *reader, Coder coder, int32_t *values, size_t count) {
    MsbReader local = *reader;
    if (coder == GOLOMB)
        take_partition(&local, GOLOMB, values, count);
    else if (coder == RICE)
        take_partition(&local, RICE, values, count);
    else if (coder == EXP_GOLOMB)
        take_partition(&local, EXP_GOLOMB, values, count);
    else
        take_partition(&local, SUBEXPONENTIAL, values, count);
    *reader = local;
}
