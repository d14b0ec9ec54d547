// The bit fields that describe a channel. Each reader checks what it reads, so that whatever it
// returns is safe to use even when the BitReader has failed.

#pragma once

#include "bits.h"
#include "format.h"

void write_grid(BitWriter *writer, OffsetAndStep grid);
OffsetAndStep read_grid(BitReader *reader);

void write_packed(BitWriter *writer, const Geometry *geometry, Packing packing, const Row *plane);
void read_packed(BitReader *reader, const Geometry *geometry, Row *plane);

void write_segment(BitWriter *writer, const Predictor *predictor, int first_block,
                   int source_count);

void write_plan(BitWriter *writer, const Geometry *geometry, const Plan *plan);
// `plan->segments` must have room for one predictor in every block.
void read_plan(BitReader *reader, const Geometry *geometry, int channel, Plan *plan);

void write_coding(BitWriter *writer, const Geometry *geometry, const Coding *coding);
Coding read_coding(BitReader *reader, const Geometry *geometry);
