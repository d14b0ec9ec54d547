#include "write.h"

#include "crc.h"
#include "kernels.h"

static void write_number(MsbWriter *writer, const Header *header) {
    int bytes = fewest_number_bytes(header->number) + header->surplus_number_bytes;
    int ones = bytes > 1 ? bytes : 0;
    put_bits(writer, low_mask(ones) << (8 - ones) | header->number >> 6 * (bytes - 1), 8);
    for (int index = bytes - 2; index >= 0; index--)
        put_bits(writer, 0x80 | (header->number >> 6 * index & 0x3F), 8);
}

void write_header(MsbWriter *writer, const Header *header) {
    size_t start = writer->position / 8;
    put_bits(writer, SYNC_CODE, 15);
    put_bits(writer, header->is_variable, 1);
    put_bits(writer, header->size_code, 4);
    put_bits(writer, header->rate_code, 4);
    put_bits(writer, header->channel_code, 4);
    put_bits(writer, header->depth_code, 3);
    put_bits(writer, 0, 1);
    write_number(writer, header);
    put_bits(writer, header->size_field, size_field_bits(header));
    put_bits(writer, header->rate_field, rate_field_bits(header));
    if (!has_written_too_much(writer))
        put_bits(writer, crc8(writer->data + start, writer->position / 8 - start), 8);
}

static void write_plain(MsbWriter *writer, int width, Partition part, const int64_t *values) {
    MsbWriter local = *writer; // which no byte that is written can alter, so it stays in registers
    for (int index = part.start; index < part.stop; index++)
        put_signed(&local, values[index], width);
    *writer = local;
}

static void write_residuals(MsbWriter *writer, const Subframe *subframe, const int64_t *values) {
    put_bits(writer, subframe->has_wide_parameters, 2);
    put_bits(writer, subframe->partition_order, 4);
    for (int index = 0; index < 1 << subframe->partition_order; index++) {
        int parameter = subframe->parameters[index];
        if (parameter >= ESCAPED) {
            put_bits(writer, escape_code(subframe), parameter_bits(subframe));
            put_bits(writer, parameter - ESCAPED, 5);
            write_plain(writer, parameter - ESCAPED, partition_at(subframe, index), values);
        } else {
            put_bits(writer, parameter, parameter_bits(subframe));
            chosen_kernels()->write_rice(writer, parameter, partition_at(subframe, index), values);
        }
    }
}

static void write_predictor(MsbWriter *writer, const Subframe *subframe) {
    put_bits(writer, subframe->precision - 1, 4);
    put_bits(writer, subframe->shift, 5);
    for (int index = 0; index < subframe->order; index++)
        put_signed(writer, subframe->coefficients[index], subframe->precision);
}

void write_subframe(MsbWriter *writer, const Subframe *subframe, const int64_t *values) {
    put_bits(writer, subframe->type, 7);
    put_bits(writer, subframe->wasted_bits > 0, 1);
    if (subframe->wasted_bits)
        put_unary(writer, subframe->wasted_bits - 1);
    write_plain(writer, subframe->width, (Partition){0, subframe->order}, values);
    if (subframe->type >= LINEAR)
        write_predictor(writer, subframe);
    if (is_predicted(subframe))
        write_residuals(writer, subframe, values);
}

void write_footer(MsbWriter *writer, size_t start, int padding) {
    put_signed(writer, padding, -writer->position % 8);
    if (!has_written_too_much(writer))
        put_bits(writer,
                 chosen_kernels()->crc16(writer->data + start, writer->position / 8 - start), 16);
}
