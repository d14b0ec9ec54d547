// Predicts a dynamic block's header from its tokens, and codes the difference.
//
// All of this is part of the archive format: see docs/internals/format-gzip.md.

#pragma once

#include "block.h"
#include "coder.h"

enum { FIELD_BITS = 5, LENGTH_BITS = 4, PRECODE_LENGTH_BITS = 3, STEP_EXTRA_BITS = 7 };

typedef struct {
    Context differs, tree[1 << FIELD_BITS];
} Field;

typedef struct {
    Field literal_count, distance_count, precode_count, step, precode_length;
    Field lengths[MAX_CODE_BITS + 1];
    Context extra_differs, extras[1 << STEP_EXTRA_BITS];
} TreeContexts;

// The tokens stand for the bytes from `content` on. A decoder's `header` starts as zeros.
void code_trees(Coder *coder, TreeContexts *contexts, Header *header, const Token *tokens,
                size_t count, const uint8_t *content);
