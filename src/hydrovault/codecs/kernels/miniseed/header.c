#include "header.h"

#include <string.h>

enum { FIXED_BYTES_2 = 48, FIXED_BYTES_3 = 40, MAX_BLOCKETTES = 64, BLOCKETTE_BYTES = 8 };
enum { FIRST_YEAR = 1900, LAST_YEAR = 2100, TICK_NS = 100000, CORRECTION_APPLIED = 2 };
enum { LEAST_SIZE_BITS = 6, MOST_SIZE_BITS = 24 };

static int leap_days_before(int year) {
    return (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
}

// Both versions state a year, a day of the year, an hour, a minute and a second in seven bytes.
static bool parse_time(const uint8_t *fields, bool is_big, int64_t *time_ns) {
    int year = load(fields, 2, is_big), day = load(fields + 2, 2, is_big);
    int hour = fields[4], minute = fields[5], second = fields[6];
    if (year < FIRST_YEAR || year > LAST_YEAR || day < 1 || day > 366 || hour > 23 || minute > 59 ||
        second > 60)
        return false;
    int64_t days = 365 * (year - 1970) + leap_days_before(year) - leap_days_before(1970) + day - 1;
    *time_ns = (((days * 24 + hour) * 60 + minute) * 60 + second) * 1000000000;
    return true;
}

static bool parse_blockettes(const uint8_t *data, size_t size, bool is_big, Record *record) {
    size_t at = load(data + 46, 2, is_big), end = FIXED_BYTES_2;
    for (int seen = 0; seen < MAX_BLOCKETTES && at >= end && at + BLOCKETTE_BYTES <= size; seen++) {
        // Whatever follows the header is no blockette, so the samples can be rebuilt apart.
        if (record->data_offset && record->count && at + BLOCKETTE_BYTES > record->data_offset)
            break;
        const uint8_t *blockette = data + at;
        int type = load(blockette, 2, is_big);
        if (type == 1000 && blockette[6] >= LEAST_SIZE_BITS && blockette[6] <= MOST_SIZE_BITS) {
            record->encoding = blockette[4];
            record->is_big = blockette[5] != 0;
            record->size = 1u << blockette[6];
        } else if (type == 1001) {
            record->start_ns += (int8_t)blockette[5] * 1000;
            record->precision_ns = 1000;
        } else if (type == 100) {
            uint32_t pattern = load(blockette + 4, 4, is_big);
            float rate;
            memcpy(&rate, &pattern, sizeof rate);
            record->rate = rate;
        }
        end = at + BLOCKETTE_BYTES;
        at = load(blockette + 2, 2, is_big);
    }
    return record->size >= end;
}

static bool parse_version_2(const uint8_t *data, size_t size, bool is_big, Record *record) {
    *record = (Record){
        .version = 2,
        .id_offset = 8,
        .id_bytes = 12,
        .count = load(data + 30, 2, is_big),
        .rate_factor = (int16_t)load(data + 32, 2, is_big),
        .rate_multiplier = (int16_t)load(data + 34, 2, is_big),
        .data_offset = load(data + 44, 2, is_big),
        .precision_ns = TICK_NS,
    };
    if (!parse_time(data + 20, is_big, &record->start_ns))
        return false;
    int64_t ticks = load(data + 28, 2, is_big);
    if (!(data[36] & CORRECTION_APPLIED))
        ticks += (int32_t)load(data + 40, 4, is_big);
    record->start_ns += ticks * TICK_NS;
    return parse_blockettes(data, size, is_big, record);
}

static bool parse_version_3(const uint8_t *data, Record *record) {
    uint64_t data_offset = FIXED_BYTES_3 + data[33] + load(data + 34, 2, false);
    uint64_t size = data_offset + load(data + 36, 4, false);
    uint64_t fraction_ns = load(data + 4, 4, false), rate = load(data + 16, 8, false);
    *record = (Record){
        .version = 3,
        .id_offset = FIXED_BYTES_3,
        .id_bytes = data[33],
        .encoding = data[15],
        .is_big = data[15] == STEIM1 || data[15] == STEIM2,
        .count = load(data + 24, 4, false),
        .data_offset = data_offset,
        .size = size,
        .precision_ns = 1,
    };
    memcpy(&record->rate, &rate, sizeof rate);
    if (size > MAX_RECORD_BYTES || fraction_ns > 999999999 ||
        !parse_time(data + 8, false, &record->start_ns))
        return false;
    record->start_ns += fraction_ns;
    return true;
}

static inline bool starts_version_2(const uint8_t *data) {
    if ((data[7] & ~' ') || !(data[6] == 'D' || data[6] == 'R' || data[6] == 'Q' || data[6] == 'M'))
        return false;
    for (int place = 0; place < 6; place++)
        if ((data[place] & ~' ') && (data[place] < '0' || data[place] > '9'))
            return false;
    return true;
}

static inline bool starts_version_3(const uint8_t *data) {
    return data[0] == 'M' && data[1] == 'S' && data[2] == 3;
}

bool parse_header(const uint8_t *data, size_t size, Record *record) {
    if (size >= FIXED_BYTES_3 && starts_version_3(data))
        return parse_version_3(data, record);
    return size >= FIXED_BYTES_2 && starts_version_2(data) &&
           (parse_version_2(data, size, true, record) ||
            parse_version_2(data, size, false, record));
}

size_t find_header(const uint8_t *data, size_t size, size_t from, size_t before, Record *record) {
    for (size_t at = from; at < before && at + FIXED_BYTES_3 <= size; at++)
        if ((starts_version_2(data + at) || starts_version_3(data + at)) &&
            parse_header(data + at, size - at, record))
            return at;
    return before;
}

// Table n advances a byte's remainder over n further bytes.
static uint32_t crc_tables[4][256];

void prepare_crc(void) {
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int table = 0; table < 4; table++) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc >> 1 ^ (crc & 1 ? 0x82F63B78 : 0);
            crc_tables[table][byte] = crc;
        }
    }
}

uint32_t record_crc(const uint8_t *data, size_t size) {
    uint32_t crc = ~0u;
    size_t at = 0;
    for (; at + 4 <= size; at += 4) {
        crc ^= at == CRC_OFFSET ? 0 : load(data + at, 4, false);
        crc = crc_tables[3][crc & 255] ^ crc_tables[2][crc >> 8 & 255] ^
              crc_tables[1][crc >> 16 & 255] ^ crc_tables[0][crc >> 24];
    }
    for (; at < size; at++)
        crc = crc >> 8 ^ crc_tables[0][(crc ^ data[at]) & 255];
    return ~crc;
}
