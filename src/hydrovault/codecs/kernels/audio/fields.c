#include "fields.h"

#include <stdlib.h>

#include "tables.h"

enum { BASE_ORDER = 8, LAG_ORDER = 3, LENGTH_ORDER = 2, BIAS_ORDER = 2, START_SCALE_BITS = 6 };

static void write_signed(BitWriter *writer, int32_t value, int order) {
    write_exp_golomb(writer, zigzag(value), order);
}

static int32_t read_signed(BitReader *reader, int order) {
    return unzigzag(read_exp_golomb(reader, order));
}

static int read_field(BitReader *reader, int width, int low, int high) {
    return (int)require_range(reader, (int64_t)read_bits(reader, width), low, high);
}

static int read_count(BitReader *reader, int order, int most) {
    return (int)require_range(reader, read_exp_golomb(reader, order), 0, most);
}

void write_grid(BitWriter *writer, OffsetAndStep grid) {
    write_signed(writer, grid.base, BASE_ORDER);
    write_exp_golomb(writer, grid.step, 1);
}

OffsetAndStep read_grid(BitReader *reader) {
    int32_t base = read_signed(reader, BASE_ORDER);
    return (OffsetAndStep){base, read_exp_golomb(reader, 1)};
}

void write_packed(BitWriter *writer, const Geometry *geometry, Packing packing, const Row *plane) {
    write_bits(writer, packing.width - 1, PACKING_FIELD);
    write_bits(writer, -(uint32_t)packing.lowest, packing.width);
    for (int lane = 0; lane < geometry->lanes; lane++)
        for (int row = 0; row < geometry->lane_length.lane[lane]; row++)
            write_bits(writer, (uint32_t)plane[row].lane[lane] - packing.lowest, packing.width);
}

void read_packed(BitReader *reader, const Geometry *geometry, Row *plane) {
    int width = (int)read_bits(reader, PACKING_FIELD) + 1;
    uint64_t depth = read_bits(reader, width);
    for (int lane = 0; lane < geometry->lanes; lane++)
        for (int row = 0; row < geometry->lane_length.lane[lane]; row++)
            plane[row].lane[lane] = (int32_t)(read_bits(reader, width) - depth);
}

// Coefficients shrink along a filter, so each one's code is fitted to those just before it.
static int first_typical_size(int shift) {
    return 1 << MIN(shift - 1, 15);
}

static int next_typical_size(int typical, int coefficient) {
    return (typical + abs(coefficient)) / 2;
}

static int coefficient_order(int typical, int zero_bits) {
    return bit_length(typical >> zero_bits);
}

// The first few taps stand for most of the signal's power, and need more precision than the rest.
static void write_precisions(BitWriter *writer, const Taps *taps) {
    int common = taps->precision[taps->count - 1];
    int refined = taps->count - 1;
    while (refined > 0 && taps->precision[refined - 1] == common)
        refined--;
    write_exp_golomb(writer, common, 3);
    write_exp_golomb(writer, refined, 0);
    for (int tap = refined - 1; tap >= 0; tap--)
        write_exp_golomb(writer, taps->precision[tap] - taps->precision[tap + 1], 0);
}

static void read_precisions(BitReader *reader, Taps *taps, int shift) {
    memset(taps->precision, read_count(reader, 3, shift), taps->count);
    for (int tap = read_count(reader, 0, taps->count - 1) - 1; tap >= 0; tap--) {
        int next = taps->precision[tap + 1];
        taps->precision[tap] = next + read_count(reader, 0, shift - next);
    }
}

static void write_taps(BitWriter *writer, const Taps *taps, int shift) {
    write_exp_golomb(writer, taps->count, 4);
    if (taps->count)
        write_precisions(writer, taps);
    for (int tap = 0, typical = first_typical_size(shift); tap < taps->count; tap++) {
        int zero_bits = shift - taps->precision[tap];
        write_signed(writer, taps->coefficient[tap] >> zero_bits,
                     coefficient_order(typical, zero_bits));
        typical = next_typical_size(typical, taps->coefficient[tap]);
    }
}

static void read_taps(BitReader *reader, Taps *taps, int shift) {
    *taps = (Taps){.count = read_count(reader, 4, MAX_TAPS)};
    if (taps->count)
        read_precisions(reader, taps, shift);
    for (int tap = 0, typical = first_typical_size(shift); tap < taps->count; tap++) {
        int zero_bits = shift - taps->precision[tap];
        int64_t stored = read_signed(reader, coefficient_order(typical, zero_bits));
        taps->coefficient[tap] =
            require_range(reader, stored * (1 << zero_bits), INT16_MIN, INT16_MAX);
        typical = next_typical_size(typical, taps->coefficient[tap]);
    }
}

void write_segment(BitWriter *writer, const Predictor *predictor, int first_block,
                   int source_count) {
    int zero_bits = predictor->bias ? MIN(__builtin_ctzll(predictor->bias), 31) : 0;
    write_exp_golomb(writer, predictor->end_block - first_block - 1, LENGTH_ORDER);
    write_bits(writer, predictor->shift, SHIFT_FIELD);
    write_exp_golomb(writer, zero_bits, 1);
    write_signed(writer, (int32_t)(predictor->bias >> zero_bits), BIAS_ORDER);
    for (int source = 0; source < source_count; source++)
        write_taps(writer, &predictor->taps[source], predictor->shift);
}

static void read_predictor(BitReader *reader, Predictor *predictor, int source_count) {
    predictor->shift = read_field(reader, SHIFT_FIELD, 1, MAX_SHIFT);
    int zero_bits = read_count(reader, 1, 31);
    predictor->bias = read_signed(reader, BIAS_ORDER) * ((int64_t)1 << zero_bits);
    for (int source = 0; source < source_count; source++)
        read_taps(reader, &predictor->taps[source], predictor->shift);
}

static void write_lead_in(BitWriter *writer, const Geometry *geometry, const Row *lead_in) {
    int width = 0;
    for (int lane = 0; lane < geometry->lanes; lane++)
        width = MAX(width, bit_length(zigzag(lead_in->lane[lane])));
    write_bits(writer, width, LEAD_IN_FIELD);
    for (int lane = 0; lane < geometry->lanes; lane++)
        write_bits(writer, zigzag(lead_in->lane[lane]), width);
}

static Row read_lead_in(BitReader *reader, const Geometry *geometry) {
    Row lead_in = {0};
    int width = read_field(reader, LEAD_IN_FIELD, 0, 32);
    for (int lane = 0; lane < geometry->lanes; lane++)
        lead_in.lane[lane] = unzigzag((uint32_t)read_bits(reader, width));
    return lead_in;
}

void write_plan(BitWriter *writer, const Geometry *geometry, const Plan *plan) {
    write_bits(writer, plan->source_count - 1, SOURCE_COUNT_FIELD);
    for (int source = 1; source < plan->source_count; source++) {
        write_bits(writer, plan->sources[source].channel, CHANNEL_FIELD);
        write_signed(writer, plan->sources[source].lag, LAG_ORDER);
    }
    for (int index = 0, block = 0; index < plan->segment_count; index++) {
        write_segment(writer, &plan->segments[index], block, plan->source_count);
        block = plan->segments[index].end_block;
    }
    write_lead_in(writer, geometry, &plan->lead_in);
}

void read_plan(BitReader *reader, const Geometry *geometry, int channel, Plan *plan) {
    plan->source_count =
        1 + read_field(reader, SOURCE_COUNT_FIELD, 0, MIN(channel, MAX_SOURCES - 1));
    plan->sources[0] = (Source){channel, 1};
    for (int source = 1; source < plan->source_count; source++) {
        plan->sources[source].channel = read_field(reader, CHANNEL_FIELD, 0, channel - 1);
        int32_t lag = read_signed(reader, LAG_ORDER);
        plan->sources[source].lag = (int)require_range(reader, lag, -MAX_LAG, MAX_LAG);
    }
    plan->segment_count = 0;
    for (int block = 0; block < geometry->blocks;) {
        Predictor *segment = &plan->segments[plan->segment_count++];
        block += 1 + read_count(reader, LENGTH_ORDER, geometry->blocks - block - 1);
        segment->end_block = block;
        read_predictor(reader, segment, plan->source_count);
    }
    plan->lead_in = read_lead_in(reader, geometry);
}

void write_coding(BitWriter *writer, const Geometry *geometry, const Coding *coding) {
    write_bits(writer, coding->shape, SHAPE_FIELD);
    write_bits(writer, coding->tracking.fast_rate, FAST_RATE_FIELD);
    write_bits(writer, coding->tracking.slow_rate, SLOW_RATE_FIELD);
    write_bits(writer, coding->tracking.fast_share, FAST_SHARE_FIELD);
    write_bits(writer, coding->fraction_bits, FRACTION_FIELD);
    write_bits(writer, coding->start_scale.lane[0], START_SCALE_BITS);
    for (int lane = 1; lane < geometry->lanes; lane++)
        write_signed(writer, coding->start_scale.lane[lane] - coding->start_scale.lane[lane - 1],
                     0);
}

Coding read_coding(BitReader *reader, const Geometry *geometry) {
    Coding coding = {.shape = read_field(reader, SHAPE_FIELD, 0, SHAPES - 1)};
    coding.tracking.fast_rate = (int)read_bits(reader, FAST_RATE_FIELD);
    coding.tracking.slow_rate = (int)read_bits(reader, SLOW_RATE_FIELD);
    coding.tracking.fast_share = (int)read_bits(reader, FAST_SHARE_FIELD);
    coding.fraction_bits = read_field(reader, FRACTION_FIELD, 0, MAX_FRACTION_BITS);
    coding.start_scale.lane[0] = read_field(reader, START_SCALE_BITS, 0, MAX_START_SCALE);
    for (int lane = 1; lane < geometry->lanes; lane++) {
        int64_t scale = (int64_t)coding.start_scale.lane[lane - 1] + read_signed(reader, 0);
        coding.start_scale.lane[lane] = require_range(reader, scale, 0, MAX_START_SCALE);
    }
    return coding;
}
