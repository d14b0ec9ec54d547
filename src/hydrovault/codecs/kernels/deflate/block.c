#include "block.h"

const uint8_t PRECODE_ORDER[] = {16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15};

// Gives each symbol its canonical code, with the first bit lowest.
static void assign_codes(const uint8_t *lengths, int count, uint16_t *codes) {
    uint32_t next[MAX_CODE_BITS + 2] = {0};
    for (int symbol = 0; symbol < count; symbol++)
        next[lengths[symbol] + 1] += lengths[symbol] > 0;
    for (int length = 1; length <= MAX_CODE_BITS; length++)
        next[length] = (next[length - 1] + next[length]) << 1;
    for (int symbol = 0; symbol < count; symbol++) {
        uint32_t code = next[lengths[symbol]]++;
        codes[symbol] = 0;
        for (int bit = 0; bit < lengths[symbol]; bit++)
            codes[symbol] = codes[symbol] << 1 | (code >> bit & 1);
    }
}

// A code must be complete, unless it is empty or has a single code of one bit.
static bool build_table(Table *table, const uint8_t *lengths, int count) {
    memset(table, 0, sizeof *table);
    for (int symbol = 0; symbol < count; symbol++)
        table->counts[lengths[symbol]]++;
    int unused = 1, places[MAX_CODE_BITS + 2] = {0};
    for (int length = 1; length <= MAX_CODE_BITS; length++) {
        unused = 2 * unused - table->counts[length];
        places[length + 1] = places[length] + table->counts[length];
    }
    int used = count - table->counts[0];
    if (unused && (used > 1 || used != table->counts[1]))
        return false;
    uint16_t codes[FIXED_LITERAL_SYMBOLS];
    assign_codes(lengths, count, codes);
    for (int symbol = 0; symbol < count; symbol++) {
        int length = lengths[symbol];
        if (length)
            table->sorted[places[length]++] = symbol;
        if (length && length <= QUICK_BITS)
            for (int bits = codes[symbol]; bits < 1 << QUICK_BITS; bits += 1 << length)
                table->quick[bits] = 16 * symbol + length;
    }
    return true;
}

int long_entry(const Table *table, uint64_t bits) {
    for (int length = 1, rank = 0, place = 0; length <= MAX_CODE_BITS; length++, bits >>= 1) {
        rank = 2 * rank + (bits & 1);
        if (rank < table->counts[length])
            return 16 * table->sorted[place + rank] + length;
        rank -= table->counts[length];
        place += table->counts[length];
    }
    return 0;
}

static void set_fixed_lengths(Header *header) {
    header->literal_count = FIXED_LITERAL_SYMBOLS;
    header->distance_count = 32;
    for (int symbol = 0; symbol < FIXED_LITERAL_SYMBOLS; symbol++)
        header->lengths[symbol] = symbol < 144 ? 8 : symbol < 256 ? 9 : symbol < 280 ? 7 : 8;
    memset(header->lengths + FIXED_LITERAL_SYMBOLS, 5, header->distance_count);
}

static bool read_lengths(BitReader *reader, Header *header, Table *precode) {
    header->literal_count = FIRST_LENGTH_SYMBOL + read_bits(reader, 5);
    header->distance_count = 1 + read_bits(reader, 5);
    header->precode_count = MIN_PRECODE_COUNT + read_bits(reader, 4);
    for (int place = 0; place < header->precode_count; place++)
        header->precode_lengths[PRECODE_ORDER[place]] = read_bits(reader, 3);
    if (header->literal_count > LITERAL_SYMBOLS || header->distance_count > DISTANCE_SYMBOLS ||
        !build_table(precode, header->precode_lengths, PRECODE_SYMBOLS))
        return false;
    for (int done = 0, total = header->literal_count + header->distance_count; done < total;) {
        int entry = entry_for(precode, peek_bits(reader));
        read_bits(reader, entry % 16);
        Step step = {entry / 16, read_bits(reader, step_extra_bits(entry / 16))};
        if (!entry || done + step_span(step) > total || (step.symbol == REPEAT && !done))
            return false;
        int length = step.symbol < REPEAT ? step.symbol : 0;
        memset(header->lengths + done, step.symbol == REPEAT ? header->lengths[done - 1] : length,
               step_span(step));
        done += step_span(step);
        header->steps[header->step_count++] = step;
    }
    return header->lengths[END_OF_BLOCK] > 0;
}

bool read_header(BitReader *reader, Header *header, Tables *tables) {
    *header = (Header){.is_final = read_bits(reader, 1)};
    header->type = read_bits(reader, 2);
    if (header->type == STORED) {
        header->padding = read_bits(reader, -reader->position % 8);
        header->stored_bytes = read_bits(reader, 16);
        return (read_bits(reader, 16) ^ header->stored_bytes) == 0xFFFF && !reader->failed;
    }
    if (header->type == FIXED)
        set_fixed_lengths(header);
    else if (header->type != DYNAMIC || !read_lengths(reader, header, &tables->literals))
        return false;
    return !reader->failed &&
           build_table(&tables->literals, header->lengths, header->literal_count) &&
           build_table(&tables->distances, header->lengths + header->literal_count,
                       header->distance_count);
}

static void write_lengths(BitWriter *writer, const Header *header) {
    write_bits(writer, header->literal_count - FIRST_LENGTH_SYMBOL, 5);
    write_bits(writer, header->distance_count - 1, 5);
    write_bits(writer, header->precode_count - MIN_PRECODE_COUNT, 4);
    for (int place = 0; place < header->precode_count; place++)
        write_bits(writer, header->precode_lengths[PRECODE_ORDER[place]], 3);
    uint16_t codes[PRECODE_SYMBOLS];
    assign_codes(header->precode_lengths, PRECODE_SYMBOLS, codes);
    for (const Step *step = header->steps; step < header->steps + header->step_count; step++) {
        write_bits(writer, codes[step->symbol], header->precode_lengths[step->symbol]);
        write_bits(writer, step->extra, step_extra_bits(step->symbol));
    }
}

static void write_tokens(BitWriter *target, const Header *header, const Token *tokens, size_t count,
                         const uint8_t *content, bool is_cut) {
    uint8_t lengths[FIXED_LITERAL_SYMBOLS] = {0}, distance_lengths[32] = {0};
    uint16_t codes[FIXED_LITERAL_SYMBOLS], distance_codes[32];
    memcpy(lengths, header->lengths, header->literal_count);
    memcpy(distance_lengths, header->lengths + header->literal_count, header->distance_count);
    assign_codes(lengths, FIXED_LITERAL_SYMBOLS, codes);
    assign_codes(distance_lengths, 32, distance_codes);
    BitWriter writer = *target; // A copy can stay in registers.
    for (const Token *token = tokens; token < tokens + count; content += token++->length) {
        int symbol = token->distance ? length_symbol(*token) : *content;
        write_bits(&writer, codes[symbol], lengths[symbol]);
        if (!token->distance)
            continue;
        if (symbol < LITERAL_SYMBOLS - 1)
            write_bits(&writer, token->length - MIN_MATCH,
                       extra_bits(symbol - FIRST_LENGTH_SYMBOL, LENGTH_GROUP_BITS));
        symbol = distance_symbol(*token);
        write_bits(&writer, distance_codes[symbol], distance_lengths[symbol]);
        write_bits(&writer, token->distance - 1, extra_bits(symbol, DISTANCE_GROUP_BITS));
    }
    if (!is_cut)
        write_bits(&writer, codes[END_OF_BLOCK], lengths[END_OF_BLOCK]);
    *target = writer;
}

void write_block(BitWriter *writer, Header *header, const Token *tokens, size_t count,
                 const uint8_t *content, bool is_cut) {
    write_bits(writer, header->is_final, 1);
    write_bits(writer, header->type, 2);
    if (header->type == STORED) {
        write_bits(writer, header->padding, -writer->position % 8);
        write_bits(writer, header->stored_bytes, 16);
        write_bits(writer, ~header->stored_bytes, 16);
        for (size_t place = 0; place < count; place++)
            write_bits(writer, content[place], 8);
        return;
    }
    if (header->type == FIXED)
        set_fixed_lengths(header);
    else
        write_lengths(writer, header);
    write_tokens(writer, header, tokens, count, content, is_cut);
}
