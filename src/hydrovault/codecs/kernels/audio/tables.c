// The shapes are Student's t, (1 + x^2 / w^2)^-p. With p a power of two that takes one division
// and a few squarings, so every machine builds the same tables from integers alone.

#include "tables.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

enum {
    WEIGHED_CODES = 128,
    LARGEST_SIZE = 3,
    SLOTS_TO_SPLIT = 8, // quarters of a smaller share would lose more to rounding than they gain
};

// Squarings, and w^2 in units of the squared mean magnitude, times 16.
static const struct {
    int squarings;
    uint64_t spread;
} tails[TAILS] = {{1, 39}, {2, 139}, {3, 340}, {4, 741}, {5, 1545}, {7, 6370}};

typedef struct {
    int first, second, size; // the corner is in units of the side, which is 2^size
    int frequency;
} Square;

typedef struct {
    uint64_t below[WEIGHED_CODES + 1]; // the weight of all smaller codes
    uint64_t total;                    // of all sample pairs
    uint64_t uncovered;
    Square squares[ESCAPE_SYMBOL];
    int count;
    int escape_frequency;
} Distribution;

static uint32_t point_tables[SHAPES][(LEVELS + 1) * POINTS];
static _Atomic(uint32_t *) slot_tables[SHAPES];

// Distances and the level's mean are in units of 1/64.
static uint64_t weight_of(int shape, int level, int code) {
    if (level == 0 || level == IDLE_LEVEL) // digital silence is all but free
        return code == 0;
    bool leans = shape >= TAILS;
    uint64_t mean = ((uint64_t)(9 + 2 * (level % 4)) << level / 4) - 8;
    uint64_t hidden = leans ? 64 : 72; // rounding hides part of a narrow distribution from its mean
    uint64_t spread = tails[shape % TAILS].spread * (mean * mean + hidden * hidden) >> 6;
    uint64_t distance = leans ? 64 * code + 32 : 64 * (code + code % 2);
    uint64_t density = (spread << 30) / (spread + distance * distance);
    for (int i = 0; i < tails[shape % TAILS].squarings; i++)
        density = density * density >> 30;
    return density >> 10;
}

static uint64_t side_weight(const Distribution *distribution, int corner, int size) {
    return distribution->below[(corner + 1) << size] - distribution->below[corner << size];
}

// A square too rare for half a slot is left to the escape.
static void cover(Distribution *distribution, int first, int second, int size) {
    uint64_t weight =
        side_weight(distribution, first, size) * side_weight(distribution, second, size);
    int frequency = (int)((weight * SLOTS + distribution->total / 2) / distribution->total);
    bool can_split = size > 0 && first < 4 && second < 4;
    if (size > LARGEST_SIZE || (can_split && frequency >= SLOTS_TO_SPLIT)) {
        for (int quarter = 0; quarter < 4; quarter++)
            cover(distribution, 2 * first + quarter % 2, 2 * second + quarter / 2, size - 1);
    } else if (frequency > 0) {
        distribution->squares[distribution->count++] = (Square){first, second, size, frequency};
        distribution->uncovered -= weight;
    }
}

// The first square takes up the rounding error.
static void share_slots(int shape, int level, Distribution *distribution) {
    uint64_t *below = distribution->below;
    below[0] = distribution->count = 0;
    for (int code = 0; code < WEIGHED_CODES; code++)
        below[code + 1] = below[code] + weight_of(shape, level, code);
    distribution->uncovered = distribution->total = below[WEIGHED_CODES] * below[WEIGHED_CODES];
    cover(distribution, 0, 0, PLANE_BITS);
    distribution->escape_frequency =
        (level != IDLE_LEVEL) + (int)(distribution->uncovered * SLOTS / distribution->total);
    int left = SLOTS - distribution->escape_frequency;
    for (int index = 0; index < distribution->count; index++)
        left -= distribution->squares[index].frequency;
    distribution->squares[0].frequency += left;
}

static void fill_points(const Distribution *distribution, uint32_t *points) {
    uint32_t escape = distribution->escape_frequency, slot = 0;
    for (int point = 0; point < POINTS; point++)
        points[point] = ESCAPE_FLAG | escape << 17 | (SLOTS - escape);
    for (int index = 0; index < distribution->count; index++) {
        Square square = distribution->squares[index];
        uint32_t *corner = &points[(square.second << PLANE_BITS | square.first) << square.size];
        for (int second = 0; second < 1 << square.size; second++)
            for (int first = 0; first < 1 << square.size; first++)
                corner[second << PLANE_BITS | first] =
                    square.frequency << 17 | square.size << 12 | slot;
        slot += square.frequency;
    }
}

void prepare_tables(void) {
    Distribution distribution;
    for (int shape = 0; shape < SHAPES; shape++)
        for (int level = 0; level <= LEVELS; level++) {
            share_slots(shape, level, &distribution);
            fill_points(&distribution, &point_tables[shape][level * POINTS]);
        }
}

const uint32_t *point_table(int shape) {
    return point_tables[shape];
}

static uint32_t *fill_slots(uint32_t *slots, uint32_t symbol, uint32_t frequency) {
    for (uint32_t rank = 0; rank < frequency; rank++)
        *slots++ = symbol << 24 | (frequency - 1) << 12 | rank;
    return slots;
}

static void build_slot_table(int shape, uint32_t *slots) {
    Distribution distribution;
    for (int level = 0; level <= LEVELS; level++) {
        share_slots(shape, level, &distribution);
        for (int index = 0; index < distribution.count; index++) {
            Square square = distribution.squares[index];
            slots = fill_slots(slots, square.first << 5 | square.second << 2 | square.size,
                               square.frequency);
        }
        slots = fill_slots(slots, ESCAPE_SYMBOL, distribution.escape_frequency);
    }
}

// Threads that race here each build a table, and one is kept. A lock would not survive a fork.
const uint32_t *slot_table(int shape) {
    uint32_t *published = atomic_load(&slot_tables[shape]);
    if (published)
        return published;
    uint32_t *table = malloc(sizeof *table * (LEVELS + 1) * SLOTS);
    if (!table)
        return NULL;
    build_slot_table(shape, table);
    if (atomic_compare_exchange_strong(&slot_tables[shape], &published, table))
        return table;
    free(table);
    return published;
}
