#include "write.h"

#include "crc.h"

static void write_number(Output *output, const Header *header) {
    int bytes = fewest_number_bytes(header->number) + header->surplus_number_bytes;
    int ones = bytes > 1 ? bytes : 0;
    put(output, low_mask(ones) << (8 - ones) | header->number >> 6 * (bytes - 1), 8);
    for (int index = bytes - 2; index >= 0; index--)
        put(output, 0x80 | (header->number >> 6 * index & 0x3F), 8);
}

void write_header(Output *output, const Header *header) {
    size_t start = output->position / 8;
    put(output, SYNC_CODE, 15);
    put(output, header->is_variable, 1);
    put(output, header->size_code, 4);
    put(output, header->rate_code, 4);
    put(output, header->channel_code, 4);
    put(output, header->depth_code, 3);
    put(output, 0, 1);
    write_number(output, header);
    put(output, header->size_field, size_field_bits(header));
    put(output, header->rate_field, rate_field_bits(header));
    if (!output_overran(output))
        put(output, crc8(output->data + start, output->position / 8 - start), 8);
}

static void write_plain(Output *output, int width, Partition part, const int64_t *values) {
    Output local = *output; // which no byte that is written can alter, so it stays in registers
    for (int index = part.start; index < part.stop; index++)
        put_signed(&local, values[index], width);
    *output = local;
}

INLINE uint64_t fold(int64_t value) {
    return (uint64_t)value << 1 ^ (uint64_t)(value >> 63);
}

static void write_rice(Output *output, int parameter, Partition part, const int64_t *values) {
    Output local = *output;
    uint64_t one = (uint64_t)1 << parameter;
    for (int index = part.start; index < part.stop; index++) {
        uint64_t code = fold(values[index]), high = code >> parameter, low = code & (one - 1);
        if (__builtin_expect(high + parameter < WORD_BITS, true)) {
            put(&local, one | low, (int)high + 1 + parameter);
        } else {
            put_unary(&local, high);
            put(&local, low, parameter);
        }
    }
    *output = local;
}

static void write_residuals(Output *output, const Subframe *subframe, const int64_t *values) {
    put(output, subframe->has_wide_parameters, 2);
    put(output, subframe->partition_order, 4);
    for (int index = 0; index < 1 << subframe->partition_order; index++) {
        int parameter = subframe->parameters[index];
        if (parameter >= ESCAPED) {
            put(output, escape_code(subframe), parameter_bits(subframe));
            put(output, parameter - ESCAPED, 5);
            write_plain(output, parameter - ESCAPED, partition_at(subframe, index), values);
        } else {
            put(output, parameter, parameter_bits(subframe));
            write_rice(output, parameter, partition_at(subframe, index), values);
        }
    }
}

static void write_predictor(Output *output, const Subframe *subframe) {
    put(output, subframe->precision - 1, 4);
    put(output, subframe->shift, 5);
    for (int index = 0; index < subframe->order; index++)
        put_signed(output, subframe->coefficients[index], subframe->precision);
}

void write_subframe(Output *output, const Subframe *subframe, const int64_t *values) {
    put(output, subframe->type, 7);
    put(output, subframe->wasted_bits > 0, 1);
    if (subframe->wasted_bits)
        put_unary(output, subframe->wasted_bits - 1);
    write_plain(output, subframe->width, (Partition){0, subframe->order}, values);
    if (subframe->type >= LINEAR)
        write_predictor(output, subframe);
    if (is_predicted(subframe))
        write_residuals(output, subframe, values);
}

void write_footer(Output *output, size_t start, int padding) {
    put_signed(output, padding, -output->position % 8);
    if (!output_overran(output))
        put(output, crc16(output->data + start, output->position / 8 - start), 16);
}
