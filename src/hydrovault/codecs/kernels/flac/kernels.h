// The loops over single samples and bytes. They are written in the loops_*.h files, and compiled
// for each instruction set by a path_*.c file. All paths give the same results.

#pragma once

#include "rows.h"

// Each sample of a subframe waits for the one before, so this many subframes are restored at once.
enum { RESTORED_TOGETHER = 4 };

typedef struct {
    const char *name;
    void (*prepare)(void);

    // loops_rice.h. Parsing only passes over the codes if `values` is null.
    void (*parse_rice)(MsbReader *, int parameter, Partition, int64_t *values);
    void (*write_rice)(MsbWriter *, int parameter, Partition, const int64_t *values);
    uint64_t (*sum_magnitudes)(Partition, const int64_t *values);

    // loops_filter.h. Samples become residuals in place, and back. Every subframe is predicted.
    void (*subtract_prediction)(const Subframe *, int64_t *samples);
    void (*add_predictions)(const Subframe *const *, int64_t *const *values, int count);

    // loops_rows.h. Storing returns false if a sample does not fit in the depth. It is then stored
    // without its top bits.
    void (*load_channel)(const Rows *, int first_row, int channel, int count, int64_t *samples);
    bool (*store_channel)(const Rows *, int first_row, int channel, int count,
                          const int64_t *samples);

    uint16_t (*crc16)(const uint8_t *data, size_t size);
} Kernels;

extern const Kernels portable_kernels, avx2_kernels;

// The path that the module has chosen.
const Kernels *chosen_kernels(void);
