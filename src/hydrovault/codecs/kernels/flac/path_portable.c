// The kernels for any processor.

#include "crc.h"
#include "loops.h"

const Kernels portable_kernels = {
    .name = "portable", .prepare = prepare_crcs, .crc16 = crc16, SHARED_KERNELS};
