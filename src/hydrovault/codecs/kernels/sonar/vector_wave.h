// Linear prediction of 16-bit floats, without any floating-point arithmetic.
//
// A block's floats become integer levels on the scale of its largest exponent. The levels are
// predicted, and the bits that the smaller floats lose on that scale are kept as they are. The
// floats are cut into stretches of whole blocks, one in each lane.

#pragma once

#include "vector_rans.h"

enum { SIGN = 0x8000, MAGNITUDE_BITS = 15, WAVE_PARTS = WAVE_LANES / WIDTH };

_Static_assert(WAVE_TAPS == WAVE_BLOCK, "a block's history is the block before");

// One block of each of WIDTH stretches.
typedef struct {
    Vector levels[WAVE_BLOCK], scales;
} Block;

// Element i holds the levels i and i + 1 of the block before and this one, each as 2 * level + 1:
// the middle of its step.
typedef Vector Window[WAVE_TAPS + WAVE_BLOCK];

// Adds the level at `index` of the window.
INLINE void extend(Window window, int index, Vector middle) {
    window[index - 1] = window[index - 2] >> 16 | middle << 16;
}

// Brings the block before to the new scales.
INLINE void open_window(Window window, const Block *before, Vector scales) {
    Vector up = minimum(maximum(before->scales - scales, splat(0)), splat(15));
    Vector down = minimum(maximum(scales - before->scales, splat(0)), splat(15));
    Vector pair = {0};
    for (int i = 0; i < WAVE_TAPS; i++) {
        Vector middle = shift_each_signed((2 * before->levels[i] + 1) << up, down);
        pair = pair >> 16 | minimum(maximum(middle, splat(INT16_MIN)), splat(INT16_MAX)) << 16;
        if (i > 0)
            window[i - 1] = pair;
    }
}

// Two sums, so that neither waits for the other; the newest levels come last.
INLINE Vector expected_level(WaveModel model, const Window window, int i) {
    const int16_t *weights = model.weights + i % WAVE_PHASES * WAVE_TAPS;
    PairSum sums[2] = {start_pair_sum(splat(0)), start_pair_sum(splat(0))};
    UPWARDS(pair, WAVE_TAPS / 2) {
        uint32_t both;
        memcpy(&both, weights + 2 * pair, sizeof both);
        sums[pair % 2] = extend_pair_sum(sums[pair % 2], window[i + 2 * pair], splat(both));
    }
    return shift_signed(finish_pair_sum(sums[0]) + finish_pair_sum(sums[1]), WAVE_WEIGHT_BITS + 1);
}

// Subnormal floats have the scale of exponent 1.
INLINE Vector exponent_of(Vector magnitudes, int fraction_bits) {
    return maximum(magnitudes >> fraction_bits, splat(1));
}

INLINE Vector steps_of(Vector levels) {
    return levels ^ shift_signed(levels, 31);
}

// What a level does not tell of its float. With no steps, that is whether the float is 0, and if
// not then its whole magnitude.
typedef struct {
    Vector lost[WAVE_BLOCK], lost_bits[WAVE_BLOCK], whole[WAVE_BLOCK];
} Rest;

static void split_block(const uint16_t *floats, size_t stretch, int fraction_bits, Block *block,
                        Rest *rest) {
    Vector pairs[WAVE_BLOCK / 2], largest = {0};
    load_rows(pairs, floats, stretch / 2, WAVE_BLOCK / 2);
    for (int i = 0; i < WAVE_BLOCK / 2; i++)
        largest = maximum(largest, maximum(pairs[i] & (SIGN - 1), pairs[i] >> 16 & (SIGN - 1)));
    Vector scales = block->scales = exponent_of(largest, fraction_bits);
    for (int i = 0; i < WAVE_BLOCK; i++) {
        Vector value = pairs[i / 2] >> 16 * (i % 2), size = value & (SIGN - 1);
        Vector exponent = exponent_of(size, fraction_bits);
        Vector lost_bits = minimum(scales - exponent, splat(16));
        Vector steps = (size - ((exponent - 1) << fraction_bits)) >> lost_bits;
        Mask has_steps = greater(steps, splat(0));
        block->levels[i] = steps ^ shift_signed(value << 16, 31);
        rest->lost[i] = choose(has_steps, size, minimum(size, splat(1)));
        rest->lost_bits[i] = choose(has_steps, lost_bits, splat(1));
        rest->whole[i] = choose(has_steps, splat(0), size);
    }
}

INLINE void put_rest(const Rest *rests, Encoder *encoder) {
    Vector states[WAVE_PARTS];
    uint16_t *next = encoder->next;
    UPWARDS(part, WAVE_PARTS) states[part] = encoder->states[part];
    for (int i = WAVE_BLOCK - 1; i >= 0; i--) {
        DOWNWARDS(part, WAVE_PARTS) {
            Mask is_kept = greater(rests[part].whole[i], splat(0));
            if (any(is_kept))
                states[part] = put_bits(states[part], rests[part].whole[i],
                                        choose(is_kept, splat(MAGNITUDE_BITS), splat(0)), &next);
        }
        DOWNWARDS(part, WAVE_PARTS) {
            states[part] =
                put_bits(states[part], rests[part].lost[i], rests[part].lost_bits[i], &next);
        }
    }
    UPWARDS(part, WAVE_PARTS) encoder->states[part] = states[part];
    encoder->next = next;
}

static void predict_block(WaveModel model, const Block *before, const Block *block,
                          int32_t *residuals, size_t stretch) {
    Window window;
    Vector rows[WAVE_BLOCK];
    open_window(window, before, block->scales);
    for (int i = 0; i < WAVE_BLOCK; i++) {
        rows[i] =
            wrap_each(block->levels[i] - expected_level(model, window, i), model.fraction_bits + 2);
        extend(window, WAVE_TAPS + i, 2 * block->levels[i] + 1);
    }
    store_rows(rows, residuals, stretch, WAVE_BLOCK);
}

// The blocks go last first, as the entropy coder takes them.
static bool split_wave(WaveModel model, const uint16_t *floats, size_t n, int32_t *scales,
                       int32_t *residuals, BitWriter *out) {
    size_t stretch = n / WAVE_LANES, blocks = stretch / WAVE_BLOCK, most_words = n + WORD_SLACK;
    uint16_t *words = malloc(most_words * sizeof *words);
    if (!words)
        return false;
    Encoder encoder;
    start_encoder(&encoder, NULL, 0, words + most_words, out);
    Block recent[2][WAVE_PARTS], silence = {0};
    Rest rests[WAVE_PARTS];
    for (size_t block = blocks; block-- > 0;) {
        for (int part = 0; part < WAVE_PARTS; part++) {
            size_t at = part * WIDTH * stretch + block * WAVE_BLOCK;
            Block *now = &recent[block % 2][part], *later = &recent[(block + 1) % 2][part];
            split_block(floats + at, stretch, model.fraction_bits, now, rests + part);
            for (int lane = 0; lane < WIDTH; lane++)
                scales[at / WAVE_BLOCK + lane * blocks] = now->scales[lane];
            if (block + 1 < blocks)
                predict_block(model, now, later, residuals + at + WAVE_BLOCK, stretch);
            if (block == 0)
                predict_block(model, &silence, now, residuals + at, stretch);
        }
        put_rest(rests, &encoder);
    }
    finish_encoder(&encoder, WAVE_LANES, out);
    free(words);
    return true;
}

// Turns the block before into the next.
static void restore_block(WaveModel model, Vector scales, const int32_t *residuals, size_t stretch,
                          Block *block) {
    Window window;
    Vector rows[WAVE_BLOCK];
    load_rows(rows, residuals, stretch, WAVE_BLOCK);
    open_window(window, block, scales);
    block->scales = scales;
    for (int i = 0; i < WAVE_BLOCK; i++) {
        block->levels[i] =
            wrap_each(rows[i] + expected_level(model, window, i), model.fraction_bits + 2);
        extend(window, WAVE_TAPS + i, 2 * block->levels[i] + 1);
    }
}

// Float `i` of every lane's block.
INLINE void join_floats(const Block *blocks, int i, int fraction_bits, Vector *states,
                        uint16_t **next, Vector *floats) {
    UPWARDS(part, WAVE_PARTS) {
        Vector steps = steps_of(blocks[part].levels[i]), scales = blocks[part].scales;
        Vector length = ((Vector)to_float(steps | 1) >> 23) - 126;
        Vector lost_bits = minimum(fraction_bits + 1 - length, scales - 1);
        Mask has_steps = greater(steps, splat(0));
        Vector lost = take_bits(states + part, choose(has_steps, lost_bits, splat(1)), next);
        Vector size = (steps << lost_bits) + lost + ((scales - lost_bits - 1) << fraction_bits);
        floats[part] = choose(has_steps, size & (SIGN - 1), -lost); // -1 if it is kept whole.
    }
    UPWARDS(part, WAVE_PARTS) {
        Mask is_kept = greater(splat(0), floats[part]);
        if (any(is_kept)) {
            Vector bits = choose(is_kept, splat(MAGNITUDE_BITS), splat(0));
            floats[part] = choose(is_kept, take_bits(states + part, bits, next), floats[part]);
        }
        floats[part] |= blocks[part].levels[i] & SIGN;
    }
}

static void join_blocks(const Block *blocks, int fraction_bits, Decoder *decoder, uint16_t *floats,
                        size_t stretch) {
    Vector states[WAVE_PARTS], pairs[WAVE_PARTS][WAVE_BLOCK / 2] = {0};
    uint16_t *next = decoder->next;
    UPWARDS(part, WAVE_PARTS) states[part] = decoder->states[part];
    for (int i = 0; i < WAVE_BLOCK && next <= decoder->end; i++) {
        Vector row[WAVE_PARTS];
        join_floats(blocks, i, fraction_bits, states, &next, row);
        UPWARDS(part, WAVE_PARTS) pairs[part][i / 2] |= row[part] << 16 * (i % 2);
    }
    UPWARDS(part, WAVE_PARTS) decoder->states[part] = states[part];
    decoder->next = next;
    for (int part = 0; part < WAVE_PARTS; part++)
        store_rows(pairs[part], floats + part * WIDTH * stretch, stretch / 2, WAVE_BLOCK / 2);
}

static bool join_wave(WaveModel model, const int32_t *scales, const int32_t *residuals,
                      BitReader *in, size_t n, uint16_t *floats) {
    size_t stretch = n / WAVE_LANES;
    Block blocks[WAVE_PARTS] = {0};
    Decoder decoder;
    Arena arena = {0};
    do
        lay_out_decoder(&decoder, in, 0, &arena);
    while (!arena.memory && arena_open(&arena));
    bool done = arena.memory && start_decoder(&decoder, in, 0, WAVE_LANES);
    for (size_t first = 0; done && first < stretch; first += WAVE_BLOCK) {
        for (int part = 0; part < WAVE_PARTS; part++) {
            size_t at = part * WIDTH * stretch + first;
            Vector stated = {0};
            for (int lane = 0; lane < WIDTH; lane++)
                stated[lane] = clamp(scales[(at + lane * stretch) / WAVE_BLOCK], 1, 255);
            restore_block(model, stated, residuals + at, stretch, blocks + part);
        }
        join_blocks(blocks, model.fraction_bits, &decoder, floats + first, stretch);
    }
    done = done && decoder_finished(&decoder, WAVE_LANES);
    arena_close(&arena);
    return done;
}
