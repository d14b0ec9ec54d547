// The kernels in 128-bit vectors, for any processor: SSE2 on x86-64 and NEON on aarch64.

#include "vector_path.h"

const Kernels portable_kernels = KERNELS_NAMED("portable");
