// The blocks of a deflate stream (RFC 1951), read and written with every choice that they hold.

#pragma once

#include "bits.h"

enum { STORED, FIXED, DYNAMIC };
enum { MIN_MATCH = 3, MAX_MATCH = 258, WINDOW_BYTES = 32768 };
enum { END_OF_BLOCK = 256, FIRST_LENGTH_SYMBOL = 257, MAX_CODE_BITS = 15, MAX_PRECODE_BITS = 7 };
enum { LITERAL_SYMBOLS = 286, DISTANCE_SYMBOLS = 30, PRECODE_SYMBOLS = 19, MIN_PRECODE_COUNT = 4 };
enum { ALL_SYMBOLS = LITERAL_SYMBOLS + DISTANCE_SYMBOLS, FIXED_LITERAL_SYMBOLS = 288 };
enum { REPEAT = 16, FEW_ZEROS = 17, MANY_ZEROS = 18 };

// A match, or a literal, whose length is 1 and whose distance is 0.
typedef struct {
    uint32_t distance : 16;
    uint32_t length : 15;
    uint32_t is_spelled_out : 1; // 258 as symbol 284 with all extra bits set, and not as 285
} Token;

static const Token LITERAL = {.length = 1};

// One symbol of a dynamic block's list of code lengths, with its extra bits.
typedef struct {
    uint8_t symbol, extra;
} Step;

typedef struct {
    int is_final, type;
    int padding, stored_bytes;
    int literal_count, distance_count, precode_count, step_count;
    uint8_t
        lengths[FIXED_LITERAL_SYMBOLS + 32]; // those of the distances follow the others directly
    uint8_t precode_lengths[PRECODE_SYMBOLS];
    Step steps[ALL_SYMBOLS];
} Header;

enum { QUICK_BITS = 11 };

typedef struct {
    uint16_t quick[1 << QUICK_BITS]; // 16 * symbol + length, or 0 for a longer code
    uint16_t counts[MAX_CODE_BITS + 1], sorted[FIXED_LITERAL_SYMBOLS];
} Table;

typedef struct {
    Table literals, distances;
} Tables;

extern const uint8_t PRECODE_ORDER[PRECODE_SYMBOLS];

static inline int step_extra_bits(int symbol) {
    return symbol == REPEAT ? 2 : symbol == FEW_ZEROS ? 3 : symbol == MANY_ZEROS ? 7 : 0;
}

// How many code lengths a step stands for.
static inline int step_span(Step step) {
    return step.symbol < REPEAT ? 1 : step.extra + (step.symbol == MANY_ZEROS ? 11 : 3);
}

// Lengths have four symbols for each number of extra bits, and distances two.
enum { LENGTH_GROUP_BITS = 2, DISTANCE_GROUP_BITS = 1 };

static inline int extra_bits(int symbol, int group_bits) {
    return symbol >> group_bits ? (symbol >> group_bits) - 1 : 0;
}

static inline int symbol_base(int symbol, int group_bits) {
    int extra = extra_bits(symbol, group_bits);
    return (symbol - (extra << group_bits)) << extra;
}

static inline int symbol_for(int value, int group_bits) {
    int extra = bit_length(value >> (group_bits + 1));
    return (extra << group_bits) + (value >> extra);
}

static inline int length_symbol(Token match) {
    if (match.length == MAX_MATCH && !match.is_spelled_out)
        return LITERAL_SYMBOLS - 1;
    return FIRST_LENGTH_SYMBOL + symbol_for(match.length - MIN_MATCH, LENGTH_GROUP_BITS);
}

static inline int distance_symbol(Token match) {
    return symbol_for(match.distance - 1, DISTANCE_GROUP_BITS);
}

// Returns 16 * symbol + length, or 0 if `bits` begin with no code.
int long_entry(const Table *table, uint64_t bits);

static inline int entry_for(const Table *table, uint64_t bits) {
    int entry = table->quick[bits & low_mask(QUICK_BITS)];
    return entry ? entry : long_entry(table, bits);
}

// Returns the next symbol of the literals' code, and fills in `token`. Returns -1, and leaves the
// reader where it was, if the bits are no token or run past the end.
static inline int read_token(BitReader *reader, const Tables *tables, Token *token) {
    uint64_t bits = peek_bits(reader);
    int entry = entry_for(&tables->literals, bits), symbol = entry / 16, used = entry % 16;
    if (!entry || symbol >= LITERAL_SYMBOLS)
        return -1;
    *token = LITERAL;
    if (symbol > END_OF_BLOCK) {
        int length = MAX_MATCH, code = symbol - FIRST_LENGTH_SYMBOL;
        if (symbol < LITERAL_SYMBOLS - 1) {
            int extra = extra_bits(code, LENGTH_GROUP_BITS);
            length = MIN_MATCH + symbol_base(code, LENGTH_GROUP_BITS);
            length += bits >> used & low_mask(extra);
            used += extra;
        }
        entry = entry_for(&tables->distances, bits >> used);
        if (!entry || (code = entry / 16) >= DISTANCE_SYMBOLS)
            return -1;
        used += entry % 16;
        int extra = extra_bits(code, DISTANCE_GROUP_BITS);
        int distance =
            1 + symbol_base(code, DISTANCE_GROUP_BITS) + (bits >> used & low_mask(extra));
        used += extra;
        *token = (Token){distance, length, length == MAX_MATCH && symbol < LITERAL_SYMBOLS - 1};
    }
    if (reader->position + used > 8 * reader->size)
        return -1;
    reader->position += used;
    return symbol;
}

// Reads all that comes before a block's data, and says whether it is valid.
bool read_header(BitReader *reader, Header *header, Tables *tables);

// Writes a block whose content starts at `content`. `count` is in bytes if it is stored.
void write_block(BitWriter *writer, Header *header, const Token *tokens, size_t count,
                 const uint8_t *content, bool is_cut);
