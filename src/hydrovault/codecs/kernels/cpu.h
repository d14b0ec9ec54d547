// The instruction sets that kernels are compiled for, and which of them this processor has.

#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define PRAGMA(...) _Pragma(#__VA_ARGS__)

// Code between these two may use the given features, whatever flags the compiler was given.
#if defined(__clang__)
#define BEGIN_VECTOR_CODE(features)                                                                \
    PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define END_VECTOR_CODE PRAGMA(clang attribute pop)
#else
#define BEGIN_VECTOR_CODE(features) PRAGMA(GCC push_options) PRAGMA(GCC target(features))
#define END_VECTOR_CODE PRAGMA(GCC pop_options)
#endif

#if defined(__x86_64__)

#define SSE4_FEATURES "sse4.1"
#define AVX2_FEATURES "avx2,fma,popcnt"
#define AVX512_FEATURES "avx2,fma,popcnt,avx512f,avx512bw,avx512dq,avx512vl,avx512vnni"

static inline bool cpu_has_sse4(void) {
    return __builtin_cpu_supports("ssse3") && __builtin_cpu_supports("sse4.1");
}

static inline bool cpu_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
           __builtin_cpu_supports("popcnt");
}

static inline bool cpu_has_avx512(void) {
    return cpu_has_avx2() && __builtin_cpu_supports("avx512f") &&
           __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vnni");
}

#endif
