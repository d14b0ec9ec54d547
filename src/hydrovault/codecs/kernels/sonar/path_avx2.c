// The kernels in AVX2.

#include "sonar.h"

#if defined(__x86_64__)

#define VECTOR_AVX2
BEGIN_VECTOR_CODE(AVX2_FEATURES)
#include "vector_path.h"
END_VECTOR_CODE

const Kernels avx2_kernels = KERNELS_NAMED("avx2");

#endif
