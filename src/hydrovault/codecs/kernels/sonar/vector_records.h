// Records in a frame, to and from columns of 32-bit integers.
//
// A block of records at a time is staged in the first-level cache, where every column visits it.

#pragma once

#include "sonar.h"
#include "vector_helpers.h"

enum { STAGE_BYTES = 16384 };

INLINE int32_t load_field(const uint8_t *at, int width, bool big_endian) {
    int16_t narrow;
    int32_t wide;
    if (width == 1)
        return (int8_t)*at;
    if (width == 2) {
        memcpy(&narrow, at, 2);
        return big_endian ? (int16_t)__builtin_bswap16(narrow) : narrow;
    }
    memcpy(&wide, at, 4);
    return big_endian ? (int32_t)__builtin_bswap32(wide) : wide;
}

INLINE void store_field(uint8_t *at, int width, bool big_endian, uint32_t value) {
    uint16_t narrow = big_endian ? __builtin_bswap16(value) : value;
    uint32_t wide = big_endian ? __builtin_bswap32(value) : value;
    if (width == 1)
        *at = value;
    else if (width == 2)
        memcpy(at, &narrow, 2);
    else
        memcpy(at, &wide, 4);
}

INLINE void move_fields(uint8_t *restrict fields, size_t stride, int width, bool big_endian,
                        bool joining, int32_t *restrict values, size_t n) {
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++)
        if (joining)
            store_field(fields + i * stride, width, big_endian, values[i]);
        else
            values[i] = load_field(fields + i * stride, width, big_endian);
}

// Each usual case passes constants, and so gets a loop of its own.
INLINE void move_column(const Records *records, int width, bool joining, uint8_t *fields,
                        int32_t *values, size_t n) {
    if (records->big_endian)
        move_fields(fields, records->record_bytes, width, true, joining, values, n);
    else if (records->record_bytes == 2 && width <= 2)
        move_fields(fields, 2, width, false, joining, values, n);
    else
        move_fields(fields, records->record_bytes, width, false, joining, values, n);
}

typedef struct {
    size_t run;
    int64_t done_bytes;
} RunCursor;

INLINE void move_stage(Runs runs, RunCursor *cursor, bool joining, uint8_t *frame, uint8_t *stage,
                       int64_t size) {
    while (size > 0) {
        int64_t part = least(runs.sizes[cursor->run] - cursor->done_bytes, size);
        uint8_t *place = frame + runs.starts[cursor->run] + cursor->done_bytes;
        // Beams' heads are short and far apart.
        __builtin_prefetch(frame + runs.starts[least(cursor->run + LOOK_AHEAD, runs.count - 1)]);
        memcpy(joining ? place : stage, joining ? stage : place, part);
        stage += part, size -= part, cursor->done_bytes += part;
        if (cursor->done_bytes == runs.sizes[cursor->run])
            *cursor = (RunCursor){.run = cursor->run + 1};
    }
}

INLINE void move_records(const Records *records, bool joining, uint8_t *frame, int32_t *columns) {
    uint8_t stage[STAGE_BYTES] = {0};
    RunCursor cursor = {0};
    size_t block = STAGE_BYTES / records->record_bytes;
    for (size_t first = 0; first < records->count; first += block) {
        size_t n = least(block, records->count - first);
        if (!joining)
            move_stage(records->runs, &cursor, false, frame, stage, n * records->record_bytes);
        for (size_t column = 0; column < records->columns; column++) {
            Field field = records->fields[column];
            int32_t *values = columns + column * records->count + first;
            UNROLLED for (int width = 1; width <= 4; width *= 2) {
                if (field.width == width)
                    move_column(records, width, joining, stage + field.offset, values, n);
            }
        }
        if (joining)
            move_stage(records->runs, &cursor, true, frame, stage, n * records->record_bytes);
    }
}

static void split_records(const Records *records, const uint8_t *frame, int32_t *columns) {
    move_records(records, false, (uint8_t *)frame, columns);
}

static void join_records(const Records *records, const int32_t *columns, uint8_t *frame) {
    move_records(records, true, frame, (int32_t *)columns);
}
