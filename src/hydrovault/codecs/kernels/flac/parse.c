#include "parse.h"

#include "crc.h"
#include "kernels.h"

static bool parse_number(MsbReader *reader, Header *header) {
    int ones = __builtin_clzll(~look_ahead(reader) | 1);
    if (ones == 1 || ones > MAX_NUMBER_BYTES)
        return false;
    int bytes = ones ? ones : 1;
    header->number = take_bits(reader, 8) & low_mask(7 - ones);
    for (int index = 1; index < bytes; index++) {
        if (take_bits(reader, 2) != 2)
            return false;
        header->number = header->number << 6 | take_bits(reader, 6);
    }
    header->surplus_number_bytes = bytes - fewest_number_bytes(header->number);
    return true;
}

bool parse_header(MsbReader *reader, int stream_depth, Header *header) {
    size_t start = reader->position / 8;
    if (take_bits(reader, 15) != SYNC_CODE)
        return false;
    header->is_variable = (int)take_bits(reader, 1);
    header->size_code = (int)take_bits(reader, 4);
    header->rate_code = (int)take_bits(reader, 4);
    header->channel_code = (int)take_bits(reader, 4);
    header->depth_code = (int)take_bits(reader, 3);
    if (take_bits(reader, 1) || !parse_number(reader, header))
        return false;
    header->size_field = (int)take_bits(reader, size_field_bits(header));
    header->rate_field = (int)take_bits(reader, rate_field_bits(header));
    take_bits(reader, 8);
    // Bytes that end in their own checksum have a checksum of zero.
    return !has_read_too_far(reader) &&
           crc8(reader->data + start, reader->position / 8 - start) == 0 &&
           interpret_header(header, stream_depth);
}

static void parse_plain(MsbReader *reader, int width, Partition part, int64_t *values) {
    if (!values)
        reader->position += (size_t)width * (part.stop - part.start);
    else
        for (int index = part.start; index < part.stop; index++)
            values[index] = take_signed(reader, width);
}

static bool parse_residuals(MsbReader *reader, Subframe *subframe, int64_t *values) {
    subframe->has_wide_parameters = (int)take_bits(reader, 2);
    subframe->partition_order = (int)take_bits(reader, 4);
    if (subframe->has_wide_parameters > 1 || !has_valid_partitions(subframe))
        return false;
    for (int index = 0; index < 1 << subframe->partition_order; index++) {
        int parameter = (int)take_bits(reader, parameter_bits(subframe));
        if (parameter == escape_code(subframe)) {
            parameter = ESCAPED + (int)take_bits(reader, 5);
            parse_plain(reader, parameter - ESCAPED, partition_at(subframe, index), values);
        } else {
            chosen_kernels()->parse_rice(reader, parameter, partition_at(subframe, index), values);
        }
        subframe->parameters[index] = (uint8_t)parameter;
        if (has_read_too_far(reader))
            return false;
    }
    return true;
}

static bool parse_predictor(MsbReader *reader, Subframe *subframe) {
    subframe->precision = (int)take_bits(reader, 4) + 1;
    subframe->shift = (int)take_bits(reader, 5);
    for (int index = 0; index < subframe->order; index++)
        subframe->coefficients[index] = (int32_t)take_signed(reader, subframe->precision);
    return subframe->precision <= MAX_PRECISION && subframe->shift <= MAX_SHIFT;
}

bool parse_subframe(MsbReader *reader, const Header *header, int channel, Subframe *subframe,
                    int64_t *values) {
    if (take_bits(reader, 1))
        return false;
    subframe->type = (int)take_bits(reader, 6);
    uint64_t wasted_bits = take_bits(reader, 1) ? take_unary(reader) + 1 : 0;
    subframe->wasted_bits = (int)wasted_bits;
    if (wasted_bits > MAX_DEPTH || !interpret_type(subframe, header, channel))
        return false;
    parse_plain(reader, subframe->width, (Partition){0, subframe->order}, values);
    if (subframe->type >= LINEAR && !parse_predictor(reader, subframe))
        return false;
    return is_predicted(subframe) ? parse_residuals(reader, subframe, values)
                                  : !has_read_too_far(reader);
}

bool parse_footer(MsbReader *reader, size_t start, int *padding) {
    *padding = (int)take_bits(reader, -reader->position % 8);
    take_bits(reader, 16);
    return !has_read_too_far(reader) &&
           chosen_kernels()->crc16(reader->data + start, reader->position / 8 - start) == 0;
}
