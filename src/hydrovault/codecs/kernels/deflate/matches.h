// Predicts each token as an encoder of the zlib family would choose it, and codes the difference.
//
// All of this is part of the archive format: see docs/internals/format-gzip.md.

#pragma once

#include "block.h"
#include "coder.h"

enum { MAX_LEVEL = 9, MIN_HASH_BITS = 8, MAX_HASH_BITS = 16, GUESS_KINDS = 9, RANK_BITS = 4 };

typedef struct {
    bool is_lazy;
    int good, lazy, nice, chain;
} Level;

typedef struct {
    const uint8_t *content;
    int32_t size, position;
    int32_t floor;  // only later positions are candidates
    int32_t listed; // the first position that is neither in the chains nor passed over
    Level level;
    int hash_bits;
    Token deferred;  // the match at `position` for which a literal was just predicted
    int misses;      // whether each of the last two predictions failed
    bool may_assume; // an encoder's choice, and no part of the format: see is_assumed()
    int32_t heads[1 << MAX_HASH_BITS];
    uint16_t links[WINDOW_BYTES]; // how far back the position before with the same hash is

    Context is_missed[GUESS_KINDS][4], is_match[GUESS_KINDS], is_spelled_out;
    Context ranks[GUESS_KINDS][1 << RANK_BITS];
    NumberContexts distances, shortfalls;
} Matcher;

// `matcher` must be all zeros. The first `history` bytes of the content are only matched against.
void open_matcher(Matcher *matcher, const uint8_t *content, int32_t size, int32_t history,
                  int level, int hash_bits);

// Codes the next `count` tokens, or fewer if the coder stops. A decoder fills them in.
void code_tokens(Coder *coder, Matcher *matcher, Token *tokens, size_t count);
