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

static int64_t stated_count(Chain chain, const uint8_t *item) {
    int64_t count = 0;
    for (int i = 0; i < chain.count_bytes; i++)
        count = count << 8 |
                item[chain.count_offset + (chain.big_endian ? i : chain.count_bytes - 1 - i)];
    return count;
}

// Lists up to `most` items that end by `stop`, and moves `position` past them.
size_t walk_chain(Chain chain, const uint8_t *buffer, int64_t *position, int64_t stop, size_t most,
                  int64_t *starts) {
    size_t found = 0;
    int64_t at = *position, count_end = chain.count_offset + chain.count_bytes;
    while (found < most && at + count_end <= stop) {
        int64_t size = chain.head_bytes + stated_count(chain, buffer + at) * chain.unit_bytes;
        if (size < count_end || size > stop - at)
            break;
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
