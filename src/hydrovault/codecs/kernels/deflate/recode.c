#include "recode.h"

#include <stdlib.h>

#include "trees.h"

// A stretch is a list of items. The first three kinds are the types of block.
enum { VERBATIM = DYNAMIC + 1, END, ITEM_BITS = 3, SETTING_BITS = 4, PADDING_BITS = 7 };

typedef struct {
    Matcher matcher;
    TreeContexts trees;
    Context items[1 << ITEM_BITS], is_final, is_cut, count_differs[2];
    Context level[1 << SETTING_BITS], hash_bits[1 << SETTING_BITS];
    Context padding[1 << PADDING_BITS], verbatim[1 << 8];
    NumberContexts counts[2], verbatim_bits;
    uint32_t last_counts[2];

    Header header;
    size_t count; // the block's tokens, or its bytes if it is stored
    bool lacks_end;
    Token tokens[];
} Model;

static Model *open_model(Coder *coder, Content content, int level, int hash_bits) {
    Model *model = malloc(sizeof(Model) + (content.size - content.history) * sizeof(Token));
    if (!model)
        return NULL;
    memset(model, 0, sizeof(Model));
    level = code_tree(coder, model->level, SETTING_BITS, level);
    hash_bits =
        MIN_HASH_BITS + code_tree(coder, model->hash_bits, SETTING_BITS, hash_bits - MIN_HASH_BITS);
    if (level < 1 || level > MAX_LEVEL || hash_bits > MAX_HASH_BITS)
        coder->failed = true;
    else
        open_matcher(&model->matcher, content.data, content.size, content.history, level,
                     hash_bits);
    return model;
}

static size_t left_bytes(const Model *model) {
    return model->matcher.size - model->matcher.position;
}

// Encoders end most blocks when a buffer is full, so the last count of the kind predicts the next.
static uint32_t code_block_count(Coder *coder, Model *model, bool is_stored, uint32_t count) {
    uint32_t *last = &model->last_counts[is_stored];
    if (code_bit(coder, &model->count_differs[is_stored], count != *last))
        *last = code_number(coder, &model->counts[is_stored], count);
    return *last;
}

static size_t stored_count(const Model *model) {
    size_t stated = model->header.stored_bytes;
    return stated < left_bytes(model) ? stated : left_bytes(model);
}

static void code_block(Coder *coder, Model *model) {
    Header *header = &model->header;
    Matcher *matcher = &model->matcher;
    const uint8_t *start = matcher->content + matcher->position;
    header->is_final = code_bit(coder, &model->is_final, header->is_final);
    if (header->type == STORED) {
        header->padding = code_tree(coder, model->padding, PADDING_BITS, header->padding);
        header->stored_bytes = code_block_count(coder, model, true, header->stored_bytes);
        coder->failed |= header->stored_bytes > UINT16_MAX;
        matcher->position += model->count = stored_count(model);
        matcher->deferred = LITERAL;
    } else {
        model->lacks_end = code_bit(coder, &model->is_cut, model->lacks_end);
        model->count = code_block_count(coder, model, false, model->count);
        code_tokens(coder, matcher, model->tokens, model->count);
        if (header->type == DYNAMIC && is_going(coder))
            code_trees(coder, &model->trees, header, model->tokens, model->count, start);
    }
    if (header->is_final) {
        matcher->floor = matcher->position;
        matcher->deferred = LITERAL;
    }
}

// A block that is broken off ends where the range does.
static bool read_block(BitReader *reader, size_t stop, Model *model) {
    Tables tables;
    if (!read_header(reader, &model->header, &tables))
        return false;
    if (model->header.type == STORED) {
        reader->position += 8 * stored_count(model);
        return reader->position <= stop;
    }
    BitReader bits = *reader; // A copy can stay in registers.
    size_t count = 0, most = left_bytes(model);
    int symbol = 0;
    for (Token token; bits.position < stop; model->tokens[count++] = token) {
        if ((symbol = read_token(&bits, &tables, &token)) == END_OF_BLOCK)
            break;
        if (symbol < 0 || count == most)
            return false;
    }
    *reader = bits;
    model->count = count;
    model->lacks_end = symbol != END_OF_BLOCK;
    return bits.position <= stop;
}

static void split_verbatim(Coder *coder, Model *model, BitReader *reader, size_t stop) {
    if (reader->position >= stop)
        return;
    code_tree(coder, model->items, ITEM_BITS, VERBATIM);
    // The odd bits come first, so that the bytes after a stream's padding stay whole.
    for (size_t left = code_number(coder, &model->verbatim_bits, stop - reader->position); left;) {
        int width = left % 8 ? left % 8 : 8;
        code_tree(coder, model->verbatim, 8, read_bits(reader, width));
        left -= width;
    }
}

static void join_verbatim(Coder *coder, Model *model, BitWriter *writer) {
    size_t left = code_number(coder, &model->verbatim_bits, 0);
    coder->failed |= !left || writer->position + left > 8 * writer->capacity;
    while (left && is_going(coder)) {
        int width = left % 8 ? left % 8 : 8;
        write_bits(writer, code_tree(coder, model->verbatim, 8, 0), width);
        left -= width;
    }
}

static bool is_exact(const Model *model, size_t bits, size_t size) {
    return !left_bytes(model) && bits / 8 == size;
}

static Outcome split_items(Stretch stretch, Model *model, size_t trial_stop, Coder *coder) {
    BitReader *reader = &stretch.reader;
    for (size_t place = 0; place < stretch.range_count; place++) {
        BitRange range;
        memcpy(&range, stretch.ranges + place * sizeof range, sizeof range);
        if (range.start < (int64_t)reader->position || range.stop < range.start ||
            range.stop > 8 * (int64_t)reader->size)
            return MALFORMED;
        split_verbatim(coder, model, reader, range.start);
        while (reader->position < (size_t)range.stop) {
            if (!read_block(reader, range.stop, model))
                return MALFORMED;
            code_tree(coder, model->items, ITEM_BITS, model->header.type);
            code_block(coder, model);
            if (!is_going(coder))
                return coder->failed ? MALFORMED : TOO_LARGE;
            if ((size_t)model->matcher.position >= trial_stop)
                return DONE;
        }
    }
    split_verbatim(coder, model, reader, 8 * stretch.size);
    code_tree(coder, model->items, ITEM_BITS, END);
    return is_exact(model, reader->position, stretch.size) ? DONE : MALFORMED;
}

Outcome split_stretch(Stretch stretch, Content content, int level, int hash_bits, bool may_assume,
                      size_t trial_bytes, Coder *encoder) {
    Model *model = open_model(encoder, content, level, hash_bits);
    if (!model)
        return NO_MEMORY;
    model->matcher.may_assume = may_assume;
    size_t trial_stop = trial_bytes ? content.history + trial_bytes : SIZE_MAX;
    Outcome outcome = split_items(stretch, model, trial_stop, encoder);
    free(model);
    close_encoder(encoder);
    return outcome == DONE && !is_going(encoder) ? TOO_LARGE : outcome;
}

Outcome join_stretch(Coder decoder, Content content, BitWriter writer) {
    Model *model = open_model(&decoder, content, 0, MIN_HASH_BITS);
    if (!model)
        return NO_MEMORY;
    int item = VERBATIM;
    while (item < END && is_going(&decoder) && writer.position / 8 <= writer.capacity) {
        item = code_tree(&decoder, model->items, ITEM_BITS, 0);
        if (item == VERBATIM) {
            join_verbatim(&decoder, model, &writer);
        } else if (item < VERBATIM) {
            const uint8_t *start = content.data + model->matcher.position;
            model->header = (Header){.type = item};
            code_block(&decoder, model);
            if (is_going(&decoder))
                write_block(&writer, &model->header, model->tokens, model->count, start,
                            model->lacks_end);
        }
    }
    bool is_whole = item == END && !decoder.failed && decoder.position == decoder.size &&
                    is_exact(model, writer.position, writer.capacity);
    free(model);
    return is_whole ? DONE : MALFORMED;
}
