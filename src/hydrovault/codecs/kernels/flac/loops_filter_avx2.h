// Prediction four samples at a time. Include loops_filter.h.
//
// AVX2 multiplies 32 bits by 32, so whatever is wider is left to the plain loop, as are the ends of
// a subframe.

#pragma once

typedef uint64_t Quad __attribute__((vector_size(32)));
_Static_assert(RESTORED_TOGETHER == 4, "each subframe has one element of a Quad");

// AVX2 has no signed shift of 64 bits. No sum reaches this far below zero.
#define SUM_OFFSET ((uint64_t)1 << 62)

#define FOR_EACH_OF_FOUR(index) _Pragma("GCC unroll 4") for (int index = 0; index < 4; index++)

INLINE Quad load_quad(const int64_t *values) {
    return (Quad)_mm256_loadu_si256((const __m256i *)values);
}

INLINE void store_quad(int64_t *values, Quad quad) {
    _mm256_storeu_si256((__m256i *)values, (__m256i)quad);
}

INLINE Quad multiply(Quad a, Quad b) {
    return (Quad)_mm256_mul_epi32((__m256i)a, (__m256i)b);
}

static bool fit_32_bits(const int64_t *values, int count) {
    uint64_t seen = 0;
    for (int index = 0; index < count; index++)
        seen |= (uint64_t)values[index] + 0x80000000;
    return seen >> 32 == 0;
}

// Goes backwards, sixteen samples at a time, since each residual takes its sample's place.
static void subtract_prediction(const Subframe *subframe, int64_t *samples) {
    const int order = subframe->order, shift = subframe->shift;
    int stop = subframe->length;
    if (fit_32_bits(samples, stop))
        for (; stop - 16 >= order; stop -= 16) {
            int64_t *first = &samples[stop - 16];
            Quad sums[4];
            FOR_EACH_OF_FOUR(i) sums[i] = (Quad){0} + SUM_OFFSET;
            for (int lag = 1; lag <= order; lag++) {
                Quad coefficient = (Quad)_mm256_set1_epi32(subframe->coefficients[lag - 1]);
                FOR_EACH_OF_FOUR(i)
                sums[i] += multiply(coefficient, load_quad(first + 4 * i - lag));
            }
            FOR_EACH_OF_FOUR(i)
            store_quad(first + 4 * i,
                       load_quad(first + 4 * i) + (SUM_OFFSET >> shift) - (sums[i] >> shift));
        }
    filter(subframe, false, (Partition){order, stop}, samples);
}

INLINE void transpose_quads(Quad quads[4]) {
    __m256i even[2], odd[2];
    for (int half = 0; half < 2; half++) {
        even[half] = _mm256_unpacklo_epi64((__m256i)quads[2 * half], (__m256i)quads[2 * half + 1]);
        odd[half] = _mm256_unpackhi_epi64((__m256i)quads[2 * half], (__m256i)quads[2 * half + 1]);
    }
    quads[0] = (Quad)_mm256_permute2x128_si256(even[0], even[1], 0x20);
    quads[1] = (Quad)_mm256_permute2x128_si256(odd[0], odd[1], 0x20);
    quads[2] = (Quad)_mm256_permute2x128_si256(even[0], even[1], 0x31);
    quads[3] = (Quad)_mm256_permute2x128_si256(odd[0], odd[1], 0x31);
}

// The predictors of four subframes, each in one element.
typedef struct {
    Quad coefficients[MAX_ORDER];
    Quad shifts;
} Predictors;

enum { HISTORY_LENGTH = 128 };

// Restores the samples from `order` on. Returns where it stopped: near `length`, or before a sample
// that is too wide.
INLINE int restore_quads(const Predictors *predictors, int order, int length,
                         int64_t *const *values) {
    const Quad shifts = predictors->shifts, excess = ((Quad){0} + SUM_OFFSET) >> shifts;
    int64_t *const lanes[4] = {values[0], values[1], values[2], values[3]};
    Quad history[MAX_ORDER + HISTORY_LENGTH], *next = &history[order];
    for (int index = 0; index < order; index++)
        FOR_EACH_OF_FOUR(lane) history[index][lane] = lanes[lane][index];
    int index = order;
    for (; index + 4 <= length; index += 4, next += 4) {
        if (next == &history[order + HISTORY_LENGTH]) {
            memcpy(history, next - order, sizeof *next * order);
            next = &history[order];
        }
        Quad quads[4], seen = {0};
        FOR_EACH_OF_FOUR(lane) quads[lane] = load_quad(&lanes[lane][index]);
        transpose_quads(quads);
        FOR_EACH_OF_FOUR(i) {
            Quad sum = (Quad){0} + SUM_OFFSET, residual = quads[i] - excess;
            _Pragma("GCC unroll 32") for (int lag = order; lag >= 1; lag--) {
                sum += multiply(predictors->coefficients[lag - 1], next[i - lag]);
                __asm__("" : "+x"(sum), "+x"(residual)); // keeps the latest sample last
            }
            next[i] = quads[i] = residual + (sum >> shifts);
            seen |= quads[i] + 0x80000000;
        }
        if (!_mm256_testz_si256((__m256i)seen, _mm256_set1_epi64x(~(int64_t)UINT32_MAX)))
            break;
        transpose_quads(quads);
        FOR_EACH_OF_FOUR(lane) store_quad(&lanes[lane][index], quads[lane]);
    }
    return index;
}

// With fewer than four subframes, the last is repeated.
static void add_predictions(const Subframe *const *subframes, int64_t *const *values, int count) {
    Predictors predictors = {0};
    int64_t *lanes[4];
    int order = 0, length = MAX_BLOCK_SIZE;
    for (int lane = 0; lane < 4; lane++) {
        const Subframe *subframe = subframes[lane < count ? lane : count - 1];
        lanes[lane] = values[lane < count ? lane : count - 1];
        order = subframe->order > order ? subframe->order : order;
        length = subframe->length < length ? subframe->length : length;
        predictors.shifts[lane] = subframe->shift;
        for (int index = 0; index < subframe->order; index++)
            predictors.coefficients[index][lane] = subframe->coefficients[index];
    }
    order = order <= 4 ? 4 : order <= 8 ? 8 : order <= 12 ? 12 : MAX_ORDER;

    int done = order < length ? order : length;
    bool fits = true;
    for (int index = 0; index < count; index++) {
        filter(subframes[index], true, (Partition){subframes[index]->order, done}, values[index]);
        fits &= fit_32_bits(values[index], done);
    }
    if (fits && done == order) // each is compiled apart
        done = order == 4    ? restore_quads(&predictors, 4, length, lanes)
               : order == 8  ? restore_quads(&predictors, 8, length, lanes)
               : order == 12 ? restore_quads(&predictors, 12, length, lanes)
                             : restore_quads(&predictors, MAX_ORDER, length, lanes);
    for (int index = 0; index < count; index++) {
        const Subframe *subframe = subframes[index];
        int start = done > subframe->order ? done : subframe->order;
        filter(subframe, true, (Partition){start, subframe->length}, values[index]);
    }
}
