#include "matches.h"

enum { MAX_REACH = 32506, MAX_REACH_OF_THREE = 4096 };
enum { TESTED_BYTES = 176 << 10, SEARCHED_END_BYTES = 1024 };
enum { RANKED_CANDIDATES = 512, UNRANKED = (1 << RANK_BITS) - 1 };

static const Level LEVELS[MAX_LEVEL] = {
    {false, 4, 4, 8, 4},     {false, 4, 5, 16, 8},       {false, 4, 6, 32, 32},
    {true, 4, 4, 16, 16},    {true, 8, 16, 32, 32},      {true, 8, 16, 128, 128},
    {true, 8, 32, 128, 256}, {true, 32, 128, 258, 1024}, {true, 32, 258, 258, 4096},
};

void open_matcher(Matcher *matcher, const uint8_t *content, int32_t size, int32_t history,
                  int level, int hash_bits) {
    matcher->content = content;
    matcher->size = size;
    matcher->position = history;
    matcher->level = LEVELS[level - 1];
    matcher->hash_bits = hash_bits;
}

static inline void list_through(Matcher *matcher, int32_t last) {
    int shift = (matcher->hash_bits + 2) / 3;
    uint32_t mask = low_mask(matcher->hash_bits);
    int32_t at = matcher->listed;
    for (; at <= last && at + MIN_MATCH <= matcher->size; at++) {
        const uint8_t *bytes = matcher->content + at;
        int32_t *head =
            &matcher->heads[(bytes[0] << 2 * shift ^ bytes[1] << shift ^ bytes[2]) & mask];
        matcher->links[at % WINDOW_BYTES] = at - *head < UINT16_MAX ? at - *head : UINT16_MAX;
        *head = at;
    }
    matcher->listed = at;
}

static inline int longest_possible(const Matcher *matcher, int32_t at) {
    return matcher->size - at < MAX_MATCH ? matcher->size - at : MAX_MATCH;
}

static inline int common_length(const uint8_t *here, const uint8_t *there, int most) {
    int length = 0;
    for (uint64_t ours, theirs; length + 8 <= most; length += 8) {
        memcpy(&ours, here + length, 8);
        memcpy(&theirs, there + length, 8);
        if (ours != theirs)
            return length + __builtin_ctzll(ours ^ theirs) / 8;
    }
    while (length < most && here[length] == there[length])
        length++;
    return length;
}

// A walk through the candidates of one position, nearest first.
typedef struct {
    int32_t at, candidate, limit;
    int left, most;
    Token best;
} Search;

static inline int32_t earlier(const Matcher *matcher, int32_t at) {
    return at - matcher->links[(uint32_t)at % WINDOW_BYTES];
}

static inline Search begin_search(Matcher *matcher, int32_t at, int length_to_beat, int chain) {
    Search search = {at, .most = longest_possible(matcher, at), .best.length = length_to_beat};
    if (search.most <= length_to_beat)
        return search;
    list_through(matcher, at);
    search.candidate = earlier(matcher, at);
    search.left = chain;
    // Only the nearest candidate may be at the full reach.
    search.limit = at - MAX_REACH - (search.candidate == at - MAX_REACH);
    if (search.limit < matcher->floor)
        search.limit = matcher->floor;
    return search;
}

// Goes on to the next candidate that gives a longer match than all before it.
static inline bool improve(const Matcher *matcher, Search *search) {
    int best = search->best.length;
    if (best >= search->most)
        return false;
    const uint8_t *here = matcher->content + search->at, *ends = matcher->content + best - 1;
    while (search->left > 0 && search->candidate > search->limit) {
        int32_t candidate = search->candidate;
        search->candidate = earlier(matcher, candidate);
        search->left--;
        if (memcmp(ends + candidate, ends + search->at, 2))
            continue;
        int length = common_length(here, matcher->content + candidate, search->most);
        if (length > best) {
            search->best = (Token){.distance = search->at - candidate, .length = length};
            return true;
        }
    }
    return false;
}

static inline Token find_match(Matcher *matcher, int32_t at, int length_to_beat) {
    const Level *level = &matcher->level;
    int chain = length_to_beat >= level->good ? level->chain / 4 : level->chain;
    Search search = begin_search(matcher, at, length_to_beat, chain);
    while (improve(matcher, &search) && search.best.length < level->nice)
        continue;
    Token best = search.best;
    bool is_too_far =
        level->is_lazy && best.length == MIN_MATCH && best.distance > MAX_REACH_OF_THREE;
    return best.distance && !is_too_far ? best : LITERAL;
}

static inline Token predict(Matcher *matcher) {
    Token match = matcher->deferred.distance
                      ? matcher->deferred
                      : find_match(matcher, matcher->position, MIN_MATCH - 1);
    matcher->deferred = LITERAL;
    if (match.distance && matcher->level.is_lazy && match.length < matcher->level.lazy)
        matcher->deferred = find_match(matcher, matcher->position + 1, match.length);
    return matcher->deferred.distance ? LITERAL : match;
}

// Any sensible encoder takes the nearest match of its length, so those are numbered.
static int code_distance(Coder *coder, Matcher *matcher, int kind, int distance) {
    Search start = begin_search(matcher, matcher->position, MIN_MATCH - 1, RANKED_CANDIDATES);
    int rank = UNRANKED;
    if (coder->output) {
        Search search = start;
        for (int count = 0; count < UNRANKED && search.best.distance < distance; count++)
            if (improve(matcher, &search) && search.best.distance == distance)
                rank = count;
    }
    rank = code_tree(coder, matcher->ranks[kind], RANK_BITS, rank);
    if (rank == UNRANKED)
        return code_number(coder, &matcher->distances, distance);
    if (coder->output)
        return distance;
    for (; rank >= 0; rank--)
        if (!improve(matcher, &start))
            return 0;
    return start.best.distance;
}

static Token code_miss(Coder *coder, Matcher *matcher, int kind, Token guess, Token token) {
    if (guess.distance && !code_bit(coder, &matcher->is_match[kind], token.distance))
        return LITERAL;
    int distance = code_distance(coder, matcher, kind, token.distance);
    if (distance > 0 && distance <= WINDOW_BYTES && distance <= matcher->position) {
        const uint8_t *here = matcher->content + matcher->position;
        int length =
            common_length(here, here - distance, longest_possible(matcher, matcher->position));
        coder->failed |= coder->output && token.length > length;
        length -=
            (int)code_number(coder, &matcher->shortfalls, (length - token.length) & INT32_MAX);
        if (length >= MIN_MATCH)
            return (Token){.distance = distance, .length = length};
    }
    coder->failed = true;
    return LITERAL;
}

// Whether an encoder skips the search, and takes for granted that it would find the actual token.
// It does so once a long run of predictions has held, but not near the end, past which the file's
// own encoder could see. The proof of the frame then makes the search, and finds any that is wrong.
static inline bool is_assumed(const Matcher *matcher) {
    return matcher->may_assume && matcher->position >= TESTED_BYTES &&
           matcher->size - matcher->position > SEARCHED_END_BYTES;
}

static inline Token code_token(Coder *coder, Matcher *matcher, Token actual) {
    Token token = actual;
    if (is_assumed(matcher))
        matcher->deferred = LITERAL;
    else
        token = predict(matcher);
    int kind = matcher->deferred.distance ? 1 : token.distance ? token.length - 1 : 0;
    kind = kind < GUESS_KINDS ? kind : GUESS_KINDS - 1;
    // Only a search tells the two kinds of literal apart, so here they share their contexts.
    bool is_missed =
        code_bit(coder, &matcher->is_missed[token.distance ? kind : 0][matcher->misses],
                 actual.length != token.length || actual.distance != token.distance);
    matcher->misses = (2 * matcher->misses + is_missed) % 4;
    if (is_missed) {
        // Within reach of the history, the chains may differ from those of the file's encoder.
        matcher->may_assume &= matcher->position < 2 * WINDOW_BYTES;
        token = code_miss(coder, matcher, kind, token, actual);
        matcher->deferred = LITERAL;
    }
    if (token.length == MAX_MATCH)
        token.is_spelled_out = code_bit(coder, &matcher->is_spelled_out, actual.is_spelled_out);
    if (!matcher->level.is_lazy && token.length > matcher->level.lazy) {
        list_through(matcher, matcher->position);
        matcher->listed = matcher->position + token.length;
    }
    matcher->position += token.length;
    return token;
}

void code_tokens(Coder *coder, Matcher *matcher, Token *tokens, size_t count) {
    for (size_t place = 0; place < count && is_going(coder); place++) {
        if (matcher->position < matcher->size)
            tokens[place] = code_token(coder, matcher, coder->output ? tokens[place] : LITERAL);
        else
            coder->failed = true;
    }
}
