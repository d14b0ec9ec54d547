#include "inflate.h"

static Ending copy_stored(BitReader *reader, size_t stated_bytes, Output *output) {
    size_t left_bytes = reader->size - reader->position / 8;
    size_t size = stated_bytes < left_bytes ? stated_bytes : left_bytes;
    if (size > output->capacity - output->size)
        return OUT_OF_ROOM;
    memcpy(output->data + output->size, reader->data + reader->position / 8, size);
    output->size += size;
    reader->position += 8 * size;
    return size < stated_bytes ? BROKEN : PAUSED;
}

static inline void copy_match(uint8_t *target, Token match, size_t room) {
    const uint8_t *earlier = target - match.distance;
    if (match.distance >= 8 && room >= MAX_MATCH + 8)
        for (int place = 0; place < match.length; place += 8)
            memcpy(target + place, earlier + place, 8);
    else
        for (int place = 0; place < match.length; place++)
            target[place] = earlier[place];
}

static inline Ending expand_tokens(BitReader *reader, const Tables *tables, Output *output) {
    for (Token token;; output->size += token.length) {
        size_t start = reader->position, room = output->capacity - output->size;
        int symbol = read_token(reader, tables, &token);
        if (symbol == END_OF_BLOCK)
            return PAUSED;
        if (symbol < 0 || token.distance > output->size) {
            reader->position = start;
            return BROKEN;
        }
        if (token.length > room)
            return OUT_OF_ROOM;
        if (token.distance)
            copy_match(output->data + output->size, token, room);
        else
            output->data[output->size] = symbol;
    }
}

Ending inflate_blocks(BitReader *reader, Output *output, size_t enough_bytes, size_t enough_bits) {
    Header header;
    Tables tables;
    while (output->size < enough_bytes && reader->position < enough_bits) {
        BitReader ahead = *reader;
        if (!read_header(&ahead, &header, &tables))
            return BROKEN;
        BitReader bits = ahead; // Copies can stay in registers.
        Output bytes = *output;
        Ending ending = header.type == STORED ? copy_stored(&bits, header.stored_bytes, &bytes)
                                              : expand_tokens(&bits, &tables, &bytes);
        *reader = bits;
        *output = bytes;
        if (ending != PAUSED)
            return ending;
        if (header.is_final)
            return FINISHED;
    }
    return PAUSED;
}
