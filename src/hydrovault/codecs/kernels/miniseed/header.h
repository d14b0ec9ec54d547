// The header of a record of miniSEED 2 (SEED 2.4, chapter 8) or 3 (FDSN, 2023).

#pragma once

#include "words.h"

enum { INT16 = 1, INT24 = 2, INT32 = 3, FLOAT32 = 4, FLOAT64 = 5, STEIM1 = 10, STEIM2 = 11 };
enum { MAX_RECORD_BYTES = 1 << 24, MAX_RECORD_SAMPLES = 1 << 22, CRC_OFFSET = 28, CRC_BYTES = 4 };

// codecs/miniseed.py reads a table of these, as its RECORD.
typedef struct {
    int64_t offset, start_ns;
    double rate; // Of blockette 100 or of version 3, where a negative one is a period. Or 0.
    uint32_t size, count, data_offset, precision_ns;
    int16_t rate_factor, rate_multiplier;
    uint8_t id_offset, id_bytes, version, encoding, is_big, state, unused[6];
} Record;

// Whether `size` bytes start with a header. It takes a bounded time, and the record may be longer.
bool parse_header(const uint8_t *data, size_t size, Record *record);

// Where the first header from `from` on starts, or `before` if none does before that.
size_t find_header(const uint8_t *data, size_t size, size_t from, size_t before, Record *record);

void prepare_crc(void);

// The CRC-32C of a record of version 3, as if its own field were zero.
uint32_t record_crc(const uint8_t *data, size_t size);
