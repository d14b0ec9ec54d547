// The vector helpers in NEON, which every aarch64 has. Include vector.h, which describes them.

#pragma once

INLINE Vector minimum(Vector a, Vector b) {
    return (Vector)vminq_s32((int32x4_t)a, (int32x4_t)b);
}
INLINE Vector maximum(Vector a, Vector b) {
    return (Vector)vmaxq_s32((int32x4_t)a, (int32x4_t)b);
}
INLINE Vector minimum_unsigned(Vector a, Vector b) {
    return (Vector)vminq_u32((uint32x4_t)a, (uint32x4_t)b);
}
INLINE Vector magnitude(Vector v) {
    return (Vector)vabsq_s32((int32x4_t)v);
}
INLINE bool any(Mask mask) {
    return vget_lane_u64((uint64x1_t)vmovn_u32((uint32x4_t)mask), 0) != 0;
}

INLINE Vector add_pairs(Vector sum, Vector a, Vector b) {
    int32x4_t front = vmull_s16(vget_low_s16((int16x8_t)a), vget_low_s16((int16x8_t)b));
    return sum + (Vector)vpaddq_s32(front, vmull_high_s16((int16x8_t)a, (int16x8_t)b));
}

// NEON multiplies and adds in one step only if the two products of an element are kept apart.
typedef struct {
    int32x4_t front, back;
} PairSum;

INLINE PairSum start_pair_sum(Vector v) {
    int32x4_t zero = vdupq_n_s32(0);
    return (PairSum){vzip1q_s32((int32x4_t)v, zero), vzip2q_s32((int32x4_t)v, zero)};
}
INLINE PairSum extend_pair_sum(PairSum sum, Vector a, Vector b) {
    return (PairSum){vmlal_s16(sum.front, vget_low_s16((int16x8_t)a), vget_low_s16((int16x8_t)b)),
                     vmlal_high_s16(sum.back, (int16x8_t)a, (int16x8_t)b)};
}
INLINE Vector finish_pair_sum(PairSum sum) {
    return (Vector)vpaddq_s32(sum.front, sum.back);
}

INLINE Vector gather_stored(const uint32_t *table, Vector *indices) {
    Vector at = *indices;
    return (Vector){table[at[0]], table[at[1]], table[at[2]], table[at[3]]};
}

// For each mask, where TBL finds each byte: in the words for pulling, in the vector for pushing.
static _Alignas(16) uint8_t pull_shuffles[16][16];
static _Alignas(8) uint8_t push_shuffles[16][8];

static void prepare_vectors(void) {
    memset(pull_shuffles, 0x80, sizeof pull_shuffles);
    for (int mask = 0; mask < 16; mask++) {
        int unused = WIDTH - __builtin_popcount(mask);
        for (int element = 0; element < WIDTH; element++) {
            int rank = __builtin_popcount(mask & ((1 << element) - 1));
            for (int byte = 0; byte < 2 && mask >> element & 1; byte++) {
                pull_shuffles[mask][4 * element + byte] = 2 * rank + byte;
                push_shuffles[mask][2 * (unused + rank) + byte] = 4 * element + byte;
            }
        }
    }
}

// One sum gives both the mask's bits, in the low four, and above them how many are set.
INLINE uint32_t bits_and_count(Mask mask) {
    return vaddvq_u32((uint32x4_t)(mask & (Vector){17, 18, 20, 24}));
}

INLINE Vector pull_words(Vector v, Mask mask, uint16_t **cursor) {
    uint32_t summary = bits_and_count(mask);
    uint8x16_t words = vcombine_u8(vld1_u8((const uint8_t *)*cursor), vdup_n_u8(0));
    *cursor += summary >> 4;
    return v << (mask & 16) | (Vector)vqtbl1q_u8(words, vld1q_u8(pull_shuffles[summary & 15]));
}

INLINE void push_words(Vector v, Mask mask, uint16_t **cursor) {
    uint32_t summary = bits_and_count(mask);
    uint8x8_t words = vqtbl1_u8((uint8x16_t)v, vld1_u8(push_shuffles[summary & 15]));
    vst1_u8((uint8_t *)(*cursor - WIDTH), words);
    *cursor -= summary >> 4;
}
