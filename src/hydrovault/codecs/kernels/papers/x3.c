// X3: Johnson, Partan and Hurst, Tables II and III, with SoundTrap's length escape.
//
// After one raw row, a frame is a series of rounds, and a round is one block of each channel.

#include "papers.h"

enum { CODE_BITS = 2, ESCAPE_LENGTH_BITS = 6 };

// The header of a block that is not Rice coded: two zeros, then the exponent.
static int long_header_bits(const X3 *x3) {
    return CODE_BITS + (x3->sample_bits <= 16 ? 4 : 5);
}

static int pass_through_exponent(const X3 *x3) {
    return x3->sample_bits - 1;
}

static int32_t difference(const int32_t *sample, int stride) {
    return (uint32_t)sample[0] - (uint32_t)sample[-stride];
}

static uint32_t absolute(int32_t value) {
    return value < 0 ? -(uint32_t)value : (uint32_t)value;
}

static void put_raw(MsbWriter *writer, const X3 *x3, const int32_t *samples, size_t count,
                    int stride) {
    for (size_t at = 0; at < count; at++)
        put_signed(writer, samples[at * stride], x3->sample_bits);
}

static void put_block(MsbWriter *writer, const X3 *x3, const int32_t *samples, int count) {
    int stride = x3->channels, code = 0;
    uint32_t peak = 0;
    for (int at = 0; at < count; at++) {
        uint32_t size = absolute(difference(samples + at * stride, stride));
        peak = size > peak ? size : peak;
    }
    while (code < X3_CODES && peak > (uint32_t)x3->thresholds[code])
        code++;
    int exponent = bit_length(peak);
    if (code < X3_CODES) {
        int order = x3->orders[code];
        put_bits(writer, code + 1, CODE_BITS);
        for (int at = 0; at < count; at++) {
            uint32_t folded = zigzag(difference(samples + at * stride, stride));
            int zeros = folded >> order;
            if (__builtin_expect(zeros + 1 + order > WORD_BITS, false))
                put_bits(writer, 0, zeros), zeros = 0;
            put_bits(writer, 1u << order | (folded & low_mask(order)), zeros + 1 + order);
        }
    } else if (exponent < pass_through_exponent(x3)) {
        put_bits(writer, exponent, long_header_bits(x3));
        for (int at = 0; at < count; at++)
            put_signed(writer, difference(samples + at * stride, stride), exponent + 1);
    } else {
        put_bits(writer, pass_through_exponent(x3), long_header_bits(x3));
        put_raw(writer, x3, samples, count, stride);
    }
}

WITH_AVX2 void put_x3_frame(MsbWriter *writer, const X3 *settings, const int32_t *samples,
                            size_t length, const uint8_t *escapes) {
    MsbWriter local = *writer;
    const X3 x3 = *settings;
    size_t row = x3.block ? 1 : length;
    put_raw(&local, &x3, samples, row * x3.channels, 1);
    for (size_t count; row < length; row += count) {
        const int32_t *round = samples + row * x3.channels;
        int escape = escapes ? smaller(escapes[row], 1 << ESCAPE_LENGTH_BITS) : 0;
        count = smaller(escape ? escape : x3.block, length - row);
        if (escape)
            put_bits(&local, count - 1, long_header_bits(&x3) + ESCAPE_LENGTH_BITS);
        if (escape == 1) { // The firmware writes one header for the whole row.
            put_bits(&local, pass_through_exponent(&x3), long_header_bits(&x3));
            put_raw(&local, &x3, round, x3.channels, 1);
        } else {
            for (int channel = 0; channel < x3.channels; channel++)
                put_block(&local, &x3, round + channel, count);
        }
    }
    pad_to(&local, 16);
    *writer = local;
}

static void take_raw(MsbReader *reader, const X3 *x3, int32_t *samples, size_t count, int stride) {
    for (size_t at = 0; at < count; at++)
        samples[at * stride] = sign_extend(take_bits(reader, x3->sample_bits), x3->sample_bits);
}

static uint32_t take_folded(MsbReader *reader, int order) {
    uint64_t word = look_ahead(reader);
    int zeros = checked(reader, leading_zeros(word), 0, X3_MAX_ZEROS);
    reader->position += zeros + 1;
    word = __builtin_expect(zeros + 1 + order > WORD_BITS, false) ? look_ahead(reader)
                                                                  : word << (zeros + 1);
    reader->position += order;
    return zeros << order | top_bits(word, order);
}

static void take_block(MsbReader *reader, const X3 *x3, int32_t *samples, int count,
                       uint32_t *peaks) {
    int stride = x3->channels, code = (int)take_bits(reader, CODE_BITS) - 1;
    uint32_t sample = samples[-stride];
    if (code >= 0) {
        uint32_t largest = 0;
        for (int at = 0; at < count; at++) {
            uint32_t folded = take_folded(reader, x3->orders[code]);
            largest = folded > largest ? folded : largest;
            sample += unzigzag(folded);
            samples[at * stride] = sign_extend(sample, x3->sample_bits);
        }
        uint32_t peak = absolute(unzigzag(largest));
        peaks[code] = peak > peaks[code] ? peak : peaks[code];
        return;
    }
    int exponent = take_bits(reader, long_header_bits(x3) - CODE_BITS);
    if (checked(reader, exponent, 1, pass_through_exponent(x3)) == pass_through_exponent(x3)) {
        take_raw(reader, x3, samples, count, stride);
        return;
    }
    for (int at = 0; at < count; at++) {
        sample += sign_extend(take_bits(reader, exponent + 1), exponent + 1);
        samples[at * stride] = sign_extend(sample, x3->sample_bits);
    }
}

static bool skip_header(MsbReader *reader, const X3 *x3, int exponent) {
    bool is_next = (int)top_bits(look_ahead(reader), long_header_bits(x3)) == exponent;
    reader->position += is_next ? long_header_bits(x3) : 0;
    return is_next;
}

WITH_AVX2 void take_x3_frame(MsbReader *reader, const X3 *settings, int32_t *samples, size_t length,
                             uint8_t *escapes, uint32_t *peaks) {
    MsbReader local = *reader;
    const X3 x3 = *settings;
    size_t row = x3.block ? 1 : length;
    take_raw(&local, &x3, samples, row * x3.channels, 1);
    for (size_t count; row < length && is_sound(&local); row += count) {
        int32_t *round = samples + row * x3.channels;
        bool is_escaped = escapes && skip_header(&local, &x3, 0);
        count = smaller(x3.block, length - row);
        if (is_escaped) {
            int stated = take_bits(&local, ESCAPE_LENGTH_BITS) + 1;
            count = escapes[row] = checked(&local, stated, 1, smaller(stated, length - row));
        }
        if (is_escaped && count == 1 && skip_header(&local, &x3, pass_through_exponent(&x3)))
            take_raw(&local, &x3, round, x3.channels, 1);
        else
            for (int channel = 0; channel < x3.channels; channel++)
                take_block(&local, &x3, round + channel, count, peaks);
    }
    *reader = local;
}
