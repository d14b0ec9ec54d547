#include "frame.h"

enum { SIZE_IN_BYTE = 6, SIZE_IN_WORD = 7 };
enum { RATE_IN_KHZ = 12, RATE_IN_HZ = 13, RATE_IN_TENS = 14, FORBIDDEN_RATE = 15 };

static const int BLOCK_SIZES[16] = {0,   192, 576,  1152, 2304, 4608, 0,     0,
                                    256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
static const int RATES_HZ[16] = {0,     88200, 176400, 192000, 8000,  16000,
                                 22050, 24000, 32000,  44100,  48000, 96000};
static const int RATE_UNITS_HZ[16] = {[RATE_IN_KHZ] = 1000, [RATE_IN_HZ] = 1, [RATE_IN_TENS] = 10};
static const int DEPTHS[8] = {0, 8, 12, 0, 16, 20, 24, 32};

// The fixed predictors are linear ones with these coefficients and no shift.
static const int32_t FIXED_COEFFICIENTS[MAX_FIXED_ORDER + 1][MAX_FIXED_ORDER] = {
    {0}, {1}, {2, -1}, {3, -3, 1}, {4, -6, 4, -1}};

int size_field_bits(const Header *header) {
    return header->size_code == SIZE_IN_BYTE ? 8 : header->size_code == SIZE_IN_WORD ? 16 : 0;
}

int rate_field_bits(const Header *header) {
    return header->rate_code == RATE_IN_KHZ ? 8 : RATE_UNITS_HZ[header->rate_code] ? 16 : 0;
}

// As in UTF-8: one byte holds 7 bits, and n bytes hold 5n + 1.
int fewest_number_bytes(uint64_t number) {
    return number < 0x80 ? 1 : (bit_length(number) + 3) / 5;
}

bool interpret_header(Header *header, int stream_depth) {
    header->block_size =
        size_field_bits(header) ? header->size_field + 1 : BLOCK_SIZES[header->size_code];
    header->rate_hz =
        RATES_HZ[header->rate_code] + RATE_UNITS_HZ[header->rate_code] * header->rate_field;
    header->channels = header->channel_code < LEFT_SIDE ? header->channel_code + 1 : 2;
    header->depth = header->depth_code ? DEPTHS[header->depth_code] : stream_depth;
    return header->block_size && header->depth && header->rate_code != FORBIDDEN_RATE &&
           header->channel_code <= MID_SIDE &&
           fewest_number_bytes(header->number) + header->surplus_number_bytes <= MAX_NUMBER_BYTES;
}

bool is_side_channel(const Header *header, int channel) {
    return header->channel_code >= LEFT_SIDE && channel == (header->channel_code != SIDE_RIGHT);
}

bool interpret_type(Subframe *subframe, const Header *header, int channel) {
    int type = subframe->type;
    subframe->length = header->block_size;
    subframe->width = header->depth + is_side_channel(header, channel) - subframe->wasted_bits;
    if (type >= LINEAR) {
        subframe->order = type - LINEAR + 1;
    } else if (FIXED <= type && type <= FIXED + MAX_FIXED_ORDER) {
        subframe->order = type - FIXED;
        subframe->shift = 0;
        memcpy(subframe->coefficients, FIXED_COEFFICIENTS[subframe->order],
               sizeof *FIXED_COEFFICIENTS);
    } else if (type <= VERBATIM) {
        subframe->order = type == CONSTANT ? 1 : subframe->length;
    } else {
        return false;
    }
    return subframe->width > 0 && subframe->order <= subframe->length;
}

bool has_valid_partitions(const Subframe *subframe) {
    int length = subframe->length >> subframe->partition_order;
    return length << subframe->partition_order == subframe->length && length >= subframe->order;
}
