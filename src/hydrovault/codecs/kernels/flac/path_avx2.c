// The kernels in AVX2, with the instructions for bits and carry-less products that came with it.

#include "cpu.h"
#include "crc.h"
#include "kernels.h"

#if defined(__x86_64__)

#define PATH_AVX2
BEGIN_VECTOR_CODE("avx2,bmi,bmi2,lzcnt,pclmul")
#include "loops.h"

// x^128 and x^192, modulo the polynomial.
static __m128i fold_factors;

static void prepare_folding(void) {
    // A checksum is its data times x^16.
    const uint8_t one[23] = {1};
    fold_factors = _mm_set_epi64x(crc16(one, 23), crc16(one, 15));
}

// Reverses the bytes, so that the data's first bit is the highest.
INLINE __m128i reversed(__m128i bytes) {
    return _mm_shuffle_epi8(bytes,
                            _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
}

// Folds each 16 bytes into the next, which keeps the remainder (Gopal and others, "Fast CRC
// computation for generic polynomials using PCLMULQDQ instruction").
static uint16_t folded_crc16(const uint8_t *data, size_t size) {
    __m128i folded = _mm_setzero_si128();
    for (; size >= 16; data += 16, size -= 16)
        folded = _mm_clmulepi64_si128(folded, fold_factors, 0x00) ^
                 _mm_clmulepi64_si128(folded, fold_factors, 0x11) ^
                 reversed(_mm_loadu_si128((const __m128i *)data));
    uint8_t rest[32];
    _mm_storeu_si128((__m128i *)rest, reversed(folded));
    memcpy(rest + 16, data, size);
    return crc16(rest, 16 + size);
}
END_VECTOR_CODE

const Kernels avx2_kernels = {
    .name = "avx2", .prepare = prepare_folding, .crc16 = folded_crc16, SHARED_KERNELS};

#endif
