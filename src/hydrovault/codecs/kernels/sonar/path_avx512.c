// The kernels in AVX-512.

#include "sonar.h"

#if defined(__x86_64__)

#define VECTOR_AVX512
BEGIN_VECTOR_CODE(AVX512_FEATURES)
#include "vector_path.h"
END_VECTOR_CODE

const Kernels avx512_kernels = KERNELS_NAMED("avx512");

#endif
