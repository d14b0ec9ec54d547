// The kernels in SSE2 alone, for the few x86-64 processors and virtual machines without SSE4.1.

#if defined(__x86_64__)

#include "vector_path.h"

const Kernels sse2_kernels = KERNELS_NAMED("sse2");

#endif
