// Finding, collecting and putting back ranges of bytes, of which a frame has tens of thousands.
#include "sonar.h"

bool runs_fit(Runs runs, size_t buffer_bytes, size_t *total_bytes) {
    *total_bytes = 0;
    for (size_t run = 0; run < runs.count; run++) {
        uint64_t start = runs.starts[run], size = runs.sizes[run];
        if (start > buffer_bytes || size > buffer_bytes - start)
            return false;
        *total_bytes += size;
    }
    return true;
}

void gather_runs(Runs runs, const uint8_t *buffer, uint8_t *joined) {
    for (size_t run = 0; run < runs.count; joined += runs.sizes[run++])
        memcpy(joined, buffer + runs.starts[run], runs.sizes[run]);
}

void scatter_runs(Runs runs, const uint8_t *joined, uint8_t *buffer) {
    for (size_t run = 0; run < runs.count; joined += runs.sizes[run++])
        memcpy(buffer + runs.starts[run], joined, runs.sizes[run]);
}

void sum_runs(Runs runs, const uint8_t *buffer, int64_t *sums) {
    for (size_t run = 0; run < runs.count; run++) {
        const uint8_t *bytes = buffer + runs.starts[run];
        uint16_t sum = 0;
        for (int64_t i = 0; i < runs.sizes[run]; i++)
            sum += bytes[i];
        sums[run] = sum;
    }
}

static inline uint64_t word_at(const uint8_t *bytes, int width, bool big_endian) {
    uint64_t word = 0;
    for (int i = 0; i < width; i++)
        word = word << 8 | bytes[big_endian ? i : width - 1 - i];
    return word;
}

static inline size_t place_of(Words words, const uint8_t *buffer, size_t i) {
    if (i + LOOK_AHEAD < words.count)
        __builtin_prefetch((void *)((uintptr_t)buffer + words.positions[i + LOOK_AHEAD]));
    return clamp(words.positions[i], 0, words.buffer_bytes - words.width);
}

void peek_words(Words words, const uint8_t *buffer, int64_t *values) {
    for (size_t i = 0; i < words.count; i++)
        values[i] = word_at(buffer + place_of(words, buffer, i), words.width, words.big_endian);
}

void toggle_words(Words words, const int64_t *values, uint8_t *buffer) {
    for (size_t i = 0; i < words.count; i++) {
        uint8_t *bytes = buffer + place_of(words, buffer, i);
        uint64_t value = values[i];
        for (int byte = 0; byte < words.width; byte++, value >>= 8)
            bytes[words.big_endian ? words.width - 1 - byte : byte] ^= value;
    }
}

// Lists up to `most` items that end by `stop`, and moves `position` past them.
size_t walk_chain(Chain chain, const uint8_t *buffer, int64_t *position, int64_t stop, size_t most,
                  int64_t *starts) {
    size_t found = 0;
    int64_t at = *position, count_end = chain.count_offset + chain.count_bytes;
    while (found < most && at + count_end <= stop) {
        int64_t count =
            word_at(buffer + at + chain.count_offset, chain.count_bytes, chain.big_endian);
        int64_t size = chain.head_bytes + count * chain.unit_bytes;
        if (size < count_end || size > stop - at)
            break;
        // Each step would wait for memory, but the next items are mostly of this size.
        __builtin_prefetch(buffer + least(at + 4 * size, stop));
        starts[found++] = at;
        at += size;
    }
    *position = at;
    return found;
}

// Reverses the second run, the fourth, and so on.
void flip_alternate(const int64_t *counts, size_t runs, int32_t *values) {
    for (size_t run = 0; run < runs; values += counts[run++])
        for (int64_t low = 0, high = counts[run] - 1; run % 2 && low < high; low++, high--) {
            int32_t held = values[low];
            values[low] = values[high];
            values[high] = held;
        }
}
