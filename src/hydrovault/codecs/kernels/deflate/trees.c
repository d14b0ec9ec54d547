#include "trees.h"

#include <stdlib.h>

enum { SYMBOL_BITS = 9 };

static int by_value(const void *left, const void *right) {
    uint64_t first = *(const uint64_t *)left, second = *(const uint64_t *)right;
    return (first > second) - (first < second);
}

// Huffman's construction with two queues. A tie goes to the lower symbol, and to a leaf.
static void predict_lengths(const uint32_t *counts, int symbols, int most, uint8_t *lengths) {
    uint64_t leaves[LITERAL_SYMBOLS], weights[2 * LITERAL_SYMBOLS];
    int parents[2 * LITERAL_SYMBOLS], depths[2 * LITERAL_SYMBOLS], used = 0;
    memset(lengths, 0, symbols);
    for (int symbol = 0; symbol < symbols; symbol++)
        if (counts[symbol])
            leaves[used++] = (uint64_t)counts[symbol] << SYMBOL_BITS | symbol;
    if (!used)
        return;
    qsort(leaves, used, sizeof *leaves, by_value);
    for (int leaf = 0; leaf < used; leaf++)
        weights[leaf] = leaves[leaf] >> SYMBOL_BITS;
    int root = 2 * used - 2;
    for (int node = used, leaf = 0, inner = used; node <= root; node++) {
        weights[node] = 0;
        for (int child = 0; child < 2; child++) {
            bool takes_leaf = leaf < used && (inner == node || weights[leaf] <= weights[inner]);
            int taken = takes_leaf ? leaf++ : inner++;
            weights[node] += weights[taken];
            parents[taken] = node;
        }
    }
    depths[root] = used == 1;
    for (int node = root - 1; node >= 0; node--)
        depths[node] = depths[parents[node]] + 1;
    for (int leaf = 0; leaf < used; leaf++)
        lengths[leaves[leaf] & low_mask(SYMBOL_BITS)] = depths[leaf] < most ? depths[leaf] : most;
}

static int code_field(Coder *coder, Field *field, int width, int predicted, int value) {
    return code_correction(coder, &field->differs, field->tree, width, predicted, value);
}

// Codes how many of `lengths` are listed, predicting that the list ends with the last one used.
static int code_count(Coder *coder, Field *field, const uint8_t *lengths, int least, int most,
                      int count) {
    int predicted = most;
    while (predicted > least && !lengths[predicted - 1])
        predicted--;
    count = least + code_field(coder, field, FIELD_BITS, predicted - least, count - least);
    coder->failed |= count > most;
    return count > most ? most : count;
}

static void code_lengths(Coder *coder, TreeContexts *contexts, const uint8_t *predicted, int count,
                         uint8_t *lengths) {
    for (int symbol = 0; symbol < count; symbol++)
        lengths[symbol] = code_field(coder, &contexts->lengths[predicted[symbol]], LENGTH_BITS,
                                     predicted[symbol], lengths[symbol]);
}

// The step that covers the most, without reaching from one code's lengths into the other's.
static Step predict_step(const Header *header, int done) {
    bool is_distance = done >= header->literal_count;
    int start = is_distance ? header->literal_count : 0;
    int stop = header->literal_count + (is_distance ? header->distance_count : 0);
    int length = header->lengths[done], run = 1;
    while (done + run < stop && run < (length ? 6 : 138) && header->lengths[done + run] == length)
        run++;
    if (run >= 3 && !length)
        return run >= 11 ? (Step){MANY_ZEROS, run - 11} : (Step){FEW_ZEROS, run - 3};
    if (run >= 3 && done > start && header->lengths[done - 1] == length)
        return (Step){REPEAT, run - 3};
    return (Step){length, 0};
}

static void code_steps(Coder *coder, TreeContexts *contexts, Header *header, uint32_t *counts) {
    int total = header->literal_count + header->distance_count;
    header->step_count = 0;
    for (int done = 0; done < total && !coder->failed;) {
        Step *step = &header->steps[header->step_count++], guess = predict_step(header, done);
        step->symbol = code_field(coder, &contexts->step, FIELD_BITS, guess.symbol, step->symbol);
        if (step->symbol >= REPEAT)
            step->extra = code_correction(coder, &contexts->extra_differs, contexts->extras,
                                          STEP_EXTRA_BITS, guess.extra, step->extra);
        done += step_span(*step);
        coder->failed |= step->symbol >= PRECODE_SYMBOLS || done > total ||
                         step->extra >> step_extra_bits(step->symbol);
        counts[step->symbol % PRECODE_SYMBOLS]++;
    }
}

static void code_precode(Coder *coder, TreeContexts *contexts, Header *header,
                         const uint32_t *counts) {
    uint8_t predicted[PRECODE_SYMBOLS], listed[PRECODE_SYMBOLS];
    predict_lengths(counts, PRECODE_SYMBOLS, MAX_PRECODE_BITS, predicted);
    for (int place = 0; place < PRECODE_SYMBOLS; place++)
        listed[place] = predicted[PRECODE_ORDER[place]];
    header->precode_count = code_count(coder, &contexts->precode_count, listed, MIN_PRECODE_COUNT,
                                       PRECODE_SYMBOLS, header->precode_count);
    for (int place = 0; place < header->precode_count; place++) {
        uint8_t *length = &header->precode_lengths[PRECODE_ORDER[place]];
        *length = code_field(coder, &contexts->precode_length, PRECODE_LENGTH_BITS, listed[place],
                             *length);
    }
}

void code_trees(Coder *coder, TreeContexts *contexts, Header *header, const Token *tokens,
                size_t count, const uint8_t *content) {
    uint32_t counts[ALL_SYMBOLS] = {[END_OF_BLOCK] = 1}, step_counts[PRECODE_SYMBOLS] = {0};
    for (const Token *token = tokens; token < tokens + count; content += token++->length) {
        counts[token->distance ? length_symbol(*token) : *content]++;
        if (token->distance)
            counts[LITERAL_SYMBOLS + distance_symbol(*token)]++;
    }
    uint8_t literals[LITERAL_SYMBOLS], distances[DISTANCE_SYMBOLS];
    predict_lengths(counts, LITERAL_SYMBOLS, MAX_CODE_BITS, literals);
    predict_lengths(counts + LITERAL_SYMBOLS, DISTANCE_SYMBOLS, MAX_CODE_BITS, distances);
    header->literal_count = code_count(coder, &contexts->literal_count, literals,
                                       FIRST_LENGTH_SYMBOL, LITERAL_SYMBOLS, header->literal_count);
    header->distance_count = code_count(coder, &contexts->distance_count, distances, 1,
                                        DISTANCE_SYMBOLS, header->distance_count);
    code_lengths(coder, contexts, literals, header->literal_count, header->lengths);
    code_lengths(coder, contexts, distances, header->distance_count,
                 header->lengths + header->literal_count);
    code_steps(coder, contexts, header, step_counts);
    code_precode(coder, contexts, header, step_counts);
}
