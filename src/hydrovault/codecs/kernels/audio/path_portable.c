// The kernels in 128-bit vectors: SSE4.1 on x86-64, NEON on aarch64, and the compiler's elsewhere.

#include <math.h>

#include "cpu.h"

#if defined(__x86_64__)
#define VECTOR_SSE4
BEGIN_VECTOR_CODE(SSE4_FEATURES)
#include "vector_path.h"
END_VECTOR_CODE
#else
#include "vector_path.h"
#endif

const Kernels portable_kernels = KERNELS_NAMED("portable");
