// Rice codes, several to a word.

#pragma once

#include "kernels.h"

INLINE int64_t unfold(uint64_t code) {
    return (int64_t)(code >> 1 ^ -(code & 1));
}

INLINE uint64_t fold(int64_t value) {
    return (uint64_t)value << 1 ^ (uint64_t)(value >> 63);
}

// How many codes nearly always fit in a word.
INLINE int codes_per_word(int parameter) {
    return (WORD_BITS - 4) / (parameter + 3);
}

// A word of zeros gives 63 or 64.
INLINE uint64_t count_zeros(uint64_t word) {
#if defined(PATH_AVX2)
    return _lzcnt_u64(word);
#else
    return leading_zeros(word);
#endif
}

// Each code's place depends on the one before, so the speed comes from taking `count` of them out
// of one look, and asking only afterwards whether they were all in it.
INLINE bool take_codes(MsbReader *reader, int parameter, int count, int64_t *codes, bool keep) {
    uint64_t word = look_ahead(reader), used = count * (parameter + 1);
    _Pragma("GCC unroll 8") for (int index = 0; index < count; index++) {
        uint64_t zeros = count_zeros(word);
        // The code's closing one lands just above its low bits, so one zero less makes up for it.
        if (keep)
            codes[index] = (word << (zeros & 63) >> (63 - parameter)) + ((zeros - 1) << parameter);
        word = word << (parameter + 1) << (zeros & 63);
        used += zeros;
    }
    if (__builtin_expect(used > WORD_BITS, false))
        return false;
    reader->position += used;
    return true;
}

// Returns the index at which fewer than `count` codes are left, or at which the data has ended.
INLINE int parse_in_groups(MsbReader *reader, int parameter, Partition part, int count,
                           int64_t *codes, bool keep) {
    int index = part.start;
    while (index + count <= part.stop) {
        if (take_codes(reader, parameter, count, keep ? &codes[index] : NULL, keep)) {
            index += count;
            continue;
        }
        uint64_t high = take_unary(reader), code = high << parameter | take_bits(reader, parameter);
        if (keep)
            codes[index] = (int64_t)code;
        index++;
        if (has_read_too_far(reader))
            break;
    }
    return index;
}

INLINE void parse_codes(MsbReader *reader, int parameter, Partition part, int64_t *codes,
                        bool keep) {
    int count = codes_per_word(parameter); // each is compiled apart
    part.start = count >= 8   ? parse_in_groups(reader, parameter, part, 8, codes, keep)
                 : count >= 6 ? parse_in_groups(reader, parameter, part, 6, codes, keep)
                 : count == 5 ? parse_in_groups(reader, parameter, part, 5, codes, keep)
                 : count == 4 ? parse_in_groups(reader, parameter, part, 4, codes, keep)
                 : count == 3 ? parse_in_groups(reader, parameter, part, 3, codes, keep)
                 : count == 2 ? parse_in_groups(reader, parameter, part, 2, codes, keep)
                              : part.start;
    parse_in_groups(reader, parameter, part, 1, codes, keep);
}

static void parse_rice(MsbReader *reader, int parameter, Partition part, int64_t *values) {
    MsbReader local = *reader; // which no store to `values` can alter, so it stays in registers
    if (values)
        parse_codes(&local, parameter, part, values, true);
    else
        parse_codes(&local, parameter, part, NULL, false);
    *reader = local;
    if (values && !has_read_too_far(&local))
        for (int index = part.start; index < part.stop; index++)
            values[index] = unfold(values[index]);
}

INLINE void put_code(MsbWriter *writer, int parameter, int64_t value) {
    uint64_t one = (uint64_t)1 << parameter, code = fold(value);
    uint64_t high = code >> parameter, low = code & (one - 1);
    if (__builtin_expect(high < (uint64_t)(WORD_BITS - parameter), true)) {
        put_bits(writer, one | low, (int)high + 1 + parameter);
    } else {
        put_unary(writer, high);
        put_bits(writer, low, parameter);
    }
}

enum { GROUPS_AT_ONCE = 64 };

// Joins each `count` codes in a word, in a loop that the compiler can turn into vectors. A word is
// rubbish if its length is over WORD_BITS.
INLINE void join_codes(const int64_t *values, int parameter, int groups, int count,
                       uint64_t *restrict words, uint64_t *restrict lengths) {
    uint64_t one = (uint64_t)1 << parameter;
    for (int group = 0; group < groups; group++) {
        uint64_t word = 0, total = 0, seen = 0;
        _Pragma("GCC unroll 4") for (int index = 0; index < count; index++) {
            uint64_t code = fold(values[group * count + index]), high = code >> parameter;
            uint64_t length = high + parameter + 1;
            word = word << (length & 63) | one | (code & (one - 1));
            total += length;
            seen |= high; // in case the total wraps
        }
        words[group] = word;
        lengths[group] = total | (seen & ~(uint64_t)63);
    }
}

// Returns the index at which fewer than `count` values are left.
INLINE int write_in_groups(MsbWriter *writer, int parameter, Partition part, int count,
                           const int64_t *values) {
    int index = part.start;
    for (int groups; (groups = (part.stop - index) / count) > 0;) {
        uint64_t words[GROUPS_AT_ONCE], lengths[GROUPS_AT_ONCE];
        groups = groups < GROUPS_AT_ONCE ? groups : GROUPS_AT_ONCE;
        join_codes(&values[index], parameter, groups, count, words, lengths);
        for (int group = 0; group < groups; group++, index += count) {
            if (__builtin_expect(lengths[group] <= WORD_BITS, true))
                put_bits(writer, words[group], (int)lengths[group]);
            else
                for (int each = index; each < index + count; each++)
                    put_code(writer, parameter, values[each]);
        }
    }
    return index;
}

static void write_rice(MsbWriter *writer, int parameter, Partition part, const int64_t *values) {
    MsbWriter local = *writer; // which no byte that is written can alter, so it stays in registers
    int count = codes_per_word(parameter);
    int index = count >= 4   ? write_in_groups(&local, parameter, part, 4, values)
                : count >= 2 ? write_in_groups(&local, parameter, part, 2, values)
                             : part.start;
    for (; index < part.stop; index++)
        put_code(&local, parameter, values[index]);
    *writer = local;
}

static uint64_t sum_magnitudes(Partition part, const int64_t *values) {
    uint64_t sum = 0;
    for (int index = part.start; index < part.stop; index++) {
        uint64_t negative = -((uint64_t)values[index] >> 63);
        sum += ((uint64_t)values[index] ^ negative) - negative;
    }
    return sum;
}
