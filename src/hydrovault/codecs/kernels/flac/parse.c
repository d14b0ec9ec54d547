#include "parse.h"

#include "crc.h"

static bool parse_number(Input *input, Header *header) {
    int ones = __builtin_clzll(~look(input) | 1);
    if (ones == 1 || ones > MAX_NUMBER_BYTES)
        return false;
    int bytes = ones ? ones : 1;
    header->number = take(input, 8) & low_mask(7 - ones);
    for (int index = 1; index < bytes; index++) {
        if (take(input, 2) != 2)
            return false;
        header->number = header->number << 6 | take(input, 6);
    }
    header->surplus_number_bytes = bytes - fewest_number_bytes(header->number);
    return true;
}

bool parse_header(Input *input, int stream_depth, Header *header) {
    size_t start = input->position / 8;
    if (take(input, 15) != SYNC_CODE)
        return false;
    header->is_variable = (int)take(input, 1);
    header->size_code = (int)take(input, 4);
    header->rate_code = (int)take(input, 4);
    header->channel_code = (int)take(input, 4);
    header->depth_code = (int)take(input, 3);
    if (take(input, 1) || !parse_number(input, header))
        return false;
    header->size_field = (int)take(input, size_field_bits(header));
    header->rate_field = (int)take(input, rate_field_bits(header));
    take(input, 8);
    // Bytes that end in their own checksum have a checksum of zero.
    return !input_overran(input) && crc8(input->data + start, input->position / 8 - start) == 0 &&
           interpret_header(header, stream_depth);
}

static void parse_plain(Input *input, int width, Partition part, int64_t *values) {
    if (!values)
        input->position += (size_t)width * (part.stop - part.start);
    else
        for (int index = part.start; index < part.stop; index++)
            values[index] = take_signed(input, width);
}

INLINE int64_t unfold(uint64_t code) {
    return (int64_t)(code >> 1 ^ -(code & 1));
}

// Each code's place depends on the one before, so the speed comes from taking several out of one
// look. Their number is fixed by the parameter, which keeps the inner loop predictable.
INLINE void parse_rice_codes(Input *input, int parameter, Partition part, int64_t *values,
                             bool keep) {
    int batch = WORD_BITS / (parameter + 3), index = part.start;
    while (index < part.stop && !input_overran(input)) {
        int first = index, stop = index + batch < part.stop ? index + batch : part.stop;
        uint64_t word = look(input);
        int used = 0;
        for (; index < stop; index++) {
            int top = 63 ^ __builtin_clzll(word | 1), length = 64 + parameter - top;
            if (used + length > WORD_BITS)
                break;
            // The code's closing one lands just above its low bits, so 62 - top makes up for it.
            if (keep)
                values[index] =
                    unfold((word >> (top - parameter)) + ((uint64_t)(62 - top) << parameter));
            word <<= length;
            used += length;
        }
        input->position += used;
        if (index == first) {
            uint64_t high = take_unary(input), code = high << parameter | take(input, parameter);
            if (keep)
                values[index] = unfold(code);
            index++;
        }
    }
}

static void parse_rice(Input *input, int parameter, Partition part, int64_t *values) {
    Input local = *input; // which no store to `values` can alter, so it stays in registers
    if (values)
        parse_rice_codes(&local, parameter, part, values, true);
    else
        parse_rice_codes(&local, parameter, part, NULL, false);
    *input = local;
}

static bool parse_residuals(Input *input, Subframe *subframe, int64_t *values) {
    subframe->has_wide_parameters = (int)take(input, 2);
    subframe->partition_order = (int)take(input, 4);
    if (subframe->has_wide_parameters > 1 || !has_valid_partitions(subframe))
        return false;
    for (int index = 0; index < 1 << subframe->partition_order; index++) {
        int parameter = (int)take(input, parameter_bits(subframe));
        if (parameter == escape_code(subframe)) {
            parameter = ESCAPED + (int)take(input, 5);
            parse_plain(input, parameter - ESCAPED, partition_at(subframe, index), values);
        } else {
            parse_rice(input, parameter, partition_at(subframe, index), values);
        }
        subframe->parameters[index] = (uint8_t)parameter;
        if (input_overran(input))
            return false;
    }
    return true;
}

static bool parse_predictor(Input *input, Subframe *subframe) {
    subframe->precision = (int)take(input, 4) + 1;
    subframe->shift = (int)take(input, 5);
    for (int index = 0; index < subframe->order; index++)
        subframe->coefficients[index] = (int32_t)take_signed(input, subframe->precision);
    return subframe->precision <= MAX_PRECISION && subframe->shift <= MAX_SHIFT;
}

bool parse_subframe(Input *input, const Header *header, int channel, Subframe *subframe,
                    int64_t *values) {
    if (take(input, 1))
        return false;
    subframe->type = (int)take(input, 6);
    uint64_t wasted_bits = take(input, 1) ? take_unary(input) + 1 : 0;
    subframe->wasted_bits = (int)wasted_bits;
    if (wasted_bits > MAX_DEPTH || !interpret_type(subframe, header, channel))
        return false;
    parse_plain(input, subframe->width, (Partition){0, subframe->order}, values);
    if (subframe->type >= LINEAR && !parse_predictor(input, subframe))
        return false;
    return is_predicted(subframe) ? parse_residuals(input, subframe, values)
                                  : !input_overran(input);
}

bool parse_footer(Input *input, size_t start, int *padding) {
    *padding = (int)take(input, -input->position % 8);
    take(input, 16);
    return !input_overran(input) && crc16(input->data + start, input->position / 8 - start) == 0;
}
