#include "choices.h"

#include "kernels.h"

enum { NEXT_FRAME, NEXT_SAMPLE, ELSEWHERE };

static void code_number(Choices *choices, Header *header) {
    uint64_t next_frame = choices->last_number + 1;
    uint64_t next_sample = choices->last_number + choices->last_block_size;
    int step = header->number == next_sample  ? NEXT_SAMPLE
               : header->number == next_frame ? NEXT_FRAME
                                              : ELSEWHERE;
    code_field(&choices->coder, &choices->step, 2, &step);
    header->number = step == NEXT_SAMPLE  ? next_sample
                     : step == NEXT_FRAME ? next_frame
                                          : code_raw(&choices->coder, NUMBER_BITS, header->number);
    code_field(&choices->coder, &choices->surplus_number_bytes, 3, &header->surplus_number_bytes);
}

bool code_header(Choices *choices, int stream_depth, Header *header) {
    Coder *coder = &choices->coder;
    code_field(coder, &choices->is_variable, 1, &header->is_variable);
    code_field(coder, &choices->size_code, 4, &header->size_code);
    code_field(coder, &choices->rate_code, 4, &header->rate_code);
    code_field(coder, &choices->channel_code, 4, &header->channel_code);
    code_field(coder, &choices->depth_code, 3, &header->depth_code);
    code_number(choices, header);
    code_field(coder, &choices->size_field, size_field_bits(header), &header->size_field);
    code_field(coder, &choices->rate_field, rate_field_bits(header), &header->rate_field);
    bool is_valid = interpret_header(header, stream_depth);
    choices->last_number = header->number;
    choices->last_block_size = header->block_size;
    return is_valid;
}

static ChannelModel *model_of(Choices *choices, const Header *header, int channel) {
    return is_side_channel(header, channel) ? &choices->side_channel : &choices->channels[channel];
}

// Codes the length of `code` in bits, then the bits below its top one.
static uint32_t code_by_length(Coder *coder, Tree *lengths, uint32_t code) {
    int length = code_tree(coder, lengths, 5, bit_length(code));
    return length ? 1u << (length - 1) | (uint32_t)code_raw(coder, length - 1, code) : 0;
}

// The sea's spectrum changes slowly, so a coefficient lies near its recent mean. How near is told
// best by the coefficient before it.
static bool code_coefficients(Choices *choices, ChannelModel *model, Subframe *subframe) {
    int scale = MAX_SHIFT - subframe->shift, context = 0;
    int32_t limit = 1 << (subframe->precision - 1);
    for (int index = 0; index < subframe->order; index++) {
        int32_t *mean = &model->expected[index], guess = *mean >> scale;
        uint32_t error = code_by_length(&choices->coder, &choices->error_lengths[context],
                                        zigzag(subframe->coefficients[index] - guess));
        int32_t coefficient = guess + unzigzag(error);
        if (coefficient < -limit || coefficient >= limit)
            return false;
        subframe->coefficients[index] = coefficient;
        int32_t scaled = coefficient * (1 << scale);
        *mean = *mean ? *mean + ((scaled - *mean) >> 1) : scaled;
        context =
            bit_length(error) + 1 < ERROR_CONTEXTS ? bit_length(error) + 1 : ERROR_CONTEXTS - 1;
    }
    return true;
}

bool code_predictor(Choices *choices, const Header *header, int channel, Subframe *subframe) {
    Coder *coder = &choices->coder;
    ChannelModel *model = model_of(choices, header, channel);
    code_field(coder, &model->type, 6, &subframe->type);
    code_field(coder, &model->wasted_bits, 6, &subframe->wasted_bits);
    if (!interpret_type(subframe, header, channel))
        return false;
    if (subframe->type < LINEAR)
        return true;
    code_field(coder, &model->precision, 4, &subframe->precision);
    code_field(coder, &model->shift, 4, &subframe->shift);
    return subframe->precision > 0 && code_coefficients(choices, model, subframe);
}

// The mean magnitude of a partition's residuals, in quarters.
static uint64_t level_of(Partition part, const int64_t *values) {
    uint64_t sum = chosen_kernels()->sum_magnitudes(part, values);
    return part.stop > part.start ? 4 * sum / (part.stop - part.start) : 0;
}

// Encoders take the Rice parameter from the level, each rounding in its own way. The level's place
// within its octave is the context in which that way is learnt.
static int code_parameter(Choices *choices, uint64_t level, int parameter) {
    int guess = bit_length(level / 4), context = guess ? 1 + (level >> (guess - 1) & 3) : 0;
    int miss =
        code_unless(&choices->coder, &choices->parameters[context], 0, 6, (parameter - guess) & 63);
    return (guess + miss) & 63;
}

bool code_partitions(Choices *choices, const Header *header, int channel, Subframe *subframe,
                     const int64_t *values) {
    if (!is_predicted(subframe))
        return true;
    ChannelModel *model = model_of(choices, header, channel);
    code_field(&choices->coder, &model->has_wide_parameters, 1, &subframe->has_wide_parameters);
    code_field(&choices->coder, &model->partition_order, 4, &subframe->partition_order);
    if (!has_valid_partitions(subframe))
        return false;
    for (int index = 0; index < 1 << subframe->partition_order; index++) {
        uint64_t level = level_of(partition_at(subframe, index), values);
        int parameter = code_parameter(choices, level, subframe->parameters[index]);
        if (escape_code(subframe) <= parameter && parameter < ESCAPED)
            return false;
        subframe->parameters[index] = (uint8_t)parameter;
    }
    return true;
}

void code_padding(Choices *choices, int *padding) {
    code_field(&choices->coder, &choices->padding, 7, padding);
}
