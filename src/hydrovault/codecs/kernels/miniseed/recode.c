#include "recode.h"

#include "steim.h"

enum { TEXT = 0, OPAQUE = 100, FIXED_BYTES_2 = 48, FIRST_DIFFERENCE_IS_STATED = 1 };

static bool is_steim(const Record *record) {
    return record->encoding == STEIM1 || record->encoding == STEIM2;
}

// The bytes of a sample in the record. 0 unless it holds plain numbers.
static int stored_width(const Record *record) {
    static const int WIDTHS[] = {
        [INT16] = 2, [INT24] = 3, [INT32] = 4, [FLOAT32] = 4, [FLOAT64] = 8};
    return record->encoding <= FLOAT64 ? WIDTHS[record->encoding] : 0;
}

static bool has_room_for_samples(const Record *record) {
    uint64_t end = record->data_offset + (uint64_t)record->count * stored_width(record);
    bool follows_header = record->version == 3 || record->data_offset >= FIXED_BYTES_2;
    return follows_header && end <= record->size && record->count &&
           record->count <= MAX_RECORD_SAMPLES && (is_steim(record) || stored_width(record));
}

int state_of(const Record *record, const uint8_t *data) {
    if (!record->count || record->encoding == TEXT || record->encoding == OPAQUE)
        return NO_SAMPLES;
    if (!is_steim(record) && !stored_width(record))
        return UNKNOWN_ENCODING;
    if (!has_room_for_samples(record))
        return UNDECODABLE;
    if (is_steim(record)) {
        const uint8_t *body = data + record->data_offset;
        Ends ends;
        if (!unpack_steim(record, body, NULL, NULL, &ends))
            return UNDECODABLE;
        if (ends.last_sample != load(body + LAST_SAMPLE_WORD * WORD_BYTES, 4, record->is_big))
            return FAILS_CHECK;
    }
    bool fails_crc = record->version == 3 &&
                     record_crc(data, record->size) != load(data + CRC_OFFSET, CRC_BYTES, false);
    return fails_crc ? FAILS_CHECK : INTACT;
}

// One record among `Records`.
typedef struct {
    Record record;
    uint8_t *data, *body, *choices;
    void *samples;
    uint32_t previous_sample; // The last of the record before, or 0.
} Place;

static void flip_crc(const Place *place) {
    if (place->record.version == 3)
        flip(place->data + CRC_OFFSET, CRC_BYTES, false,
             record_crc(place->data, place->record.size));
}

static void flip_numbers(const Place *place, bool is_splitting) {
    int width = stored_width(&place->record);
    bool is_big = place->record.is_big;
    uint32_t *narrow = place->samples;
    uint64_t *wide = place->samples;
    for (size_t index = 0; index < place->record.count; index++) {
        uint8_t *stored = place->body + index * width;
        if (is_splitting && width == 8)
            wide[index] = load(stored, width, is_big);
        else if (is_splitting)
            narrow[index] = sign_extended(load(stored, width, is_big), 8 * width);
        flip(stored, width, is_big, width == 8 ? wide[index] : narrow[index]);
    }
}

// The first sample's word is free in a residue, and holds a first difference that is unexpected.
static bool split_steim(const Place *place) {
    const Record *record = &place->record;
    uint32_t *samples = place->samples;
    Ends ends;
    if (!unpack_steim(record, place->body, samples, place->choices, &ends))
        return false;
    bool is_stated = ends.first_difference != samples[0] - place->previous_sample;
    place->choices[FIRST_SAMPLE_WORD] = is_stated ? FIRST_DIFFERENCE_IS_STATED : 0;
    flip(place->body + FIRST_SAMPLE_WORD * WORD_BYTES, WORD_BYTES, record->is_big,
         samples[0] ^ (is_stated ? ends.first_difference : 0));
    return flip_steim(record, place->body, samples, ends.first_difference, place->choices, true);
}

static bool join_steim(const Place *place) {
    const Record *record = &place->record;
    const uint32_t *samples = place->samples;
    if (record->size - record->data_offset < (LAST_SAMPLE_WORD + 1) * WORD_BYTES)
        return false;
    uint8_t *word = place->body + FIRST_SAMPLE_WORD * WORD_BYTES;
    uint32_t stated = load(word, WORD_BYTES, record->is_big);
    flip(word, WORD_BYTES, record->is_big, samples[0] ^ stated);
    uint32_t first =
        place->choices[FIRST_SAMPLE_WORD] ? stated : samples[0] - place->previous_sample;
    return flip_steim(record, place->body, samples, first, place->choices, false);
}

static bool recode(const Records *records, bool is_splitting) {
    size_t at = 0, done = 0;
    while (at < records->size) {
        Place place = {.data = records->data + at};
        const Record *record = &place.record;
        size_t left = records->size - at;
        if (!parse_header(place.data, left, &place.record) || record->size > left ||
            !has_room_for_samples(record) || record->count > records->count - done ||
            records->width != (record->encoding == FLOAT64 ? 8 : 4))
            return false;
        place.body = place.data + record->data_offset;
        place.choices = records->choices + (at + record->data_offset) / WORD_BYTES;
        place.samples = records->samples + done * records->width;
        place.previous_sample = done ? ((uint32_t *)place.samples)[-1] : 0;
        if (is_splitting)
            flip_crc(&place);
        if (!is_steim(record))
            flip_numbers(&place, is_splitting);
        else if (!(is_splitting ? split_steim(&place) : join_steim(&place)))
            return false;
        if (!is_splitting)
            flip_crc(&place);
        at += record->size;
        done += record->count;
    }
    return done == records->count;
}

bool split_records(const Records *records) {
    return recode(records, true);
}

bool join_records(const Records *records) {
    return recode(records, false);
}
