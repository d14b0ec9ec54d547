#include "steim.h"

enum { FRAME_WORDS = 16, MOST_DIFFERENCES = 7, NO_DIFFERENCES = 8, INVALID = 0 };

// A packing is the number of differences in a word, or NO_DIFFERENCES.
typedef struct {
    uint8_t bits, code, top; // Of each difference; in word 0; and in the word's own highest bits.
} Packing;

static const Packing PACKINGS[2][MOST_DIFFERENCES + 1] = {
    {[1] = {32, 3, 0}, [2] = {16, 2, 0}, [4] = {8, 1, 0}},
    {{0}, {30, 2, 1}, {15, 2, 2}, {10, 2, 3}, {8, 1, 0}, {6, 3, 0}, {5, 3, 1}, {4, 3, 2}},
};

// By a word's code and its two highest bits.
static const uint8_t PACKING_OF[2][4][4] = {
    {{8, 8, 8, 8}, {4, 4, 4, 4}, {2, 2, 2, 2}, {1, 1, 1, 1}},
    {{8, 8, 8, 8}, {4, 4, 4, 4}, {INVALID, 1, 2, 3}, {5, 6, 7, INVALID}},
};

static inline uint32_t load_word(const uint8_t *body, size_t word, bool is_big) {
    const uint8_t *bytes = body + word * WORD_BYTES;
    return is_big ? load(bytes, WORD_BYTES, true) : load(bytes, WORD_BYTES, false);
}

static inline void flip_word(uint8_t *body, size_t word, bool is_big, uint32_t value) {
    flip(body + word * WORD_BYTES, WORD_BYTES, false, is_big ? __builtin_bswap32(value) : value);
}

static size_t word_count(const Record *record) {
    return (record->size - record->data_offset) / (FRAME_WORDS * WORD_BYTES) * FRAME_WORDS;
}

static inline int code_shift(size_t word) {
    return 2 * (FRAME_WORDS - 1 - word % FRAME_WORDS);
}

// Differences of whole bytes lie in the order of their addresses, whatever the byte order.
static inline int shift_of(int place, int count, int bits, bool is_big) {
    return bits * (is_big || bits % 8 ? count - 1 - place : place);
}

bool unpack_steim(const Record *record, const uint8_t *body, uint32_t *samples, uint8_t *packings,
                  Ends *ends) {
    size_t words = word_count(record);
    if (!words)
        return false;
    bool is_big = record->is_big, level = record->encoding == STEIM2;
    uint32_t done = 0, total = record->count, codes = load_word(body, 0, is_big);
    uint32_t sample = load_word(body, FIRST_SAMPLE_WORD, is_big);
    for (size_t word = LAST_SAMPLE_WORD + 1; word < words && done < total; word++) {
        uint32_t value = load_word(body, word, is_big);
        if (word % FRAME_WORDS == 0) {
            codes = value;
            continue;
        }
        int count = PACKING_OF[level][codes >> code_shift(word) & 3][value >> 30];
        if (count == INVALID)
            return false;
        if (packings)
            packings[word] = count;
        if (count == NO_DIFFERENCES)
            continue;
        int bits = PACKINGS[level][count].bits;
        for (int place = 0; place < count && done < total; place++, done++) {
            uint32_t step = sign_extended(value >> shift_of(place, count, bits, is_big), bits);
            if (done)
                sample += step;
            else
                ends->first_difference = step;
            if (samples)
                samples[done] = sample;
        }
    }
    ends->last_sample = sample;
    return done == total;
}

bool flip_steim(const Record *record, uint8_t *body, const uint32_t *samples,
                uint32_t first_difference, uint8_t *choices, bool marks_fullest) {
    size_t words = word_count(record);
    if (!words)
        return false;
    bool is_big = record->is_big;
    const Packing *packings = PACKINGS[record->encoding == STEIM2];
    uint32_t done = 0, total = record->count;
    flip_word(body, LAST_SAMPLE_WORD, is_big, samples[total - 1]);
    for (size_t word = LAST_SAMPLE_WORD + 1; word < words && done < total; word++) {
        if (word % FRAME_WORDS == 0 || choices[word] == NO_DIFFERENCES)
            continue;
        uint32_t steps[MOST_DIFFERENCES] = {0}, magnitudes = 0;
        int fullest = INVALID;
        for (uint32_t count = 1; count <= MOST_DIFFERENCES && done + count <= total; count++) {
            uint32_t at = done + count - 1;
            uint32_t step = steps[count - 1] =
                at ? samples[at] - samples[at - 1] : first_difference;
            magnitudes |= step ^ (uint32_t)((int32_t)step >> 31);
            int bits = packings[count].bits;
            fullest = bits && !(magnitudes >> (bits - 1)) ? (int)count : fullest;
        }
        int count = choices[word] ? choices[word] : fullest;
        if (count > MOST_DIFFERENCES || !packings[count].bits)
            return false;
        if (marks_fullest && count == fullest)
            choices[word] = 0;
        Packing packing = packings[count];
        uint32_t value = (uint32_t)packing.top << 30, mask = ~0u >> (32 - packing.bits);
        for (int place = 0; place < count; place++)
            value |= (steps[place] & mask) << shift_of(place, count, packing.bits, is_big);
        flip_word(body, word, is_big, value);
        uint32_t code = (uint32_t)packing.code << code_shift(word);
        flip_word(body, word - word % FRAME_WORDS, is_big, code);
        done += count;
    }
    return done >= total;
}
