// Records to samples and a residue, and back.
// docs/internals/format-miniseed.md defines the residue.

#pragma once

#include "header.h"

// What a record holds. codecs/miniseed.py has the same names.
enum { INTACT, FAILS_CHECK, UNDECODABLE, UNKNOWN_ENCODING, NO_SAMPLES };

// Decodes a whole record to find its state.
int state_of(const Record *record, const uint8_t *data);

// Adjoining records, which are changed in place, and what is taken out of them.
typedef struct {
    uint8_t *data;
    size_t size;
    uint8_t *choices; // One for each four bytes of the data.
    uint8_t *samples; // Aligned, and each of `width` bytes.
    size_t count;
    int width;
} Records;

// Turns the records into their residue, and fills the samples and the choices, which start as 0.
bool split_records(const Records *records);

// Turns the residue into the records.
bool join_records(const Records *records);
