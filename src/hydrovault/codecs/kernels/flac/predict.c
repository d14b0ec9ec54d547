#include "predict.h"

#include "kernels.h"

void to_values(const Subframe *subframe, int64_t *samples) {
    if (subframe->wasted_bits)
        for (int index = 0; index < subframe->length; index++)
            samples[index] >>= subframe->wasted_bits;
    if (is_predicted(subframe))
        chosen_kernels()->subtract_prediction(subframe, samples);
}

static void finish_samples(const Subframe *subframe, int64_t *values) {
    if (subframe->type == CONSTANT)
        for (int index = 1; index < subframe->length; index++)
            values[index] = values[0];
    if (subframe->wasted_bits)
        for (int index = 0; index < subframe->length; index++)
            values[index] = (int64_t)((uint64_t)values[index] << subframe->wasted_bits);
}

void to_samples(const Subframe *subframes, int64_t *const *values, int count) {
    for (int next = 0; next < count;) {
        const Subframe *group[RESTORED_TOGETHER];
        int64_t *group_values[RESTORED_TOGETHER];
        int size = 0;
        for (; next < count && size < RESTORED_TOGETHER; next++) {
            group[size] = &subframes[next];
            group_values[size] = values[next];
            size += is_predicted(&subframes[next]);
        }
        if (size)
            chosen_kernels()->add_predictions(group, group_values, size);
    }
    for (int index = 0; index < count; index++)
        finish_samples(&subframes[index], values[index]);
}

void to_stereo_pair(const Header *header, int64_t *first, int64_t *second) {
    int code = header->channel_code;
    for (int index = 0; code >= LEFT_SIDE && index < header->block_size; index++) {
        int64_t left = first[index], right = second[index], side = left - right;
        first[index] = code == LEFT_SIDE ? left : code == SIDE_RIGHT ? side : (left + right) >> 1;
        second[index] = code == SIDE_RIGHT ? right : side;
    }
}

void to_left_and_right(const Header *header, int64_t *first, int64_t *second) {
    int code = header->channel_code;
    for (int index = 0; code >= LEFT_SIDE && index < header->block_size; index++) {
        int64_t side = code == SIDE_RIGHT ? first[index] : second[index];
        uint64_t right = code == SIDE_RIGHT  ? (uint64_t)second[index]
                         : code == LEFT_SIDE ? (uint64_t)first[index] - side
                                             : (uint64_t)first[index] - (side >> 1);
        first[index] = (int64_t)(right + side);
        second[index] = (int64_t)right;
    }
}
