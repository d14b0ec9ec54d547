// The distinct values of a column, where they are few.
#include "sonar.h"

enum { HASH_BITS = 14, HASH_SLOTS = 1 << HASH_BITS, MAX_PROBES = 64 };

_Static_assert(HASH_SLOTS >= 2 * MAX_DICTIONARY, "the table must stay half empty");

// Lists values as they first appear, and each one's index. Returns 0 if there are over `most`.
size_t find_distinct(const int32_t *values, size_t n, int32_t *distinct, size_t most,
                     int32_t *indices) {
    uint16_t entries[HASH_SLOTS] = {0}; // An index plus one.
    size_t found = 0;
    for (size_t i = 0; i < n; i++) {
        uint32_t slot = (uint32_t)values[i] * 2654435761u >> (32 - HASH_BITS);
        for (int probes = 0; entries[slot] && distinct[entries[slot] - 1] != values[i]; probes++) {
            if (probes == MAX_PROBES)
                return 0;
            slot = (slot + 1) % HASH_SLOTS;
        }
        if (!entries[slot]) {
            if (found == most)
                return 0;
            distinct[found] = values[i];
            entries[slot] = ++found;
        }
        indices[i] = entries[slot] - 1;
    }
    return found;
}
