// CRC-16/CCITT-FALSE, which guards X3 frames. It takes eight bytes a step.

#include "papers.h"

enum { POLYNOMIAL = 0x1021, STEP_BYTES = 8 };

// The remainder of a byte that is followed by so many zero bytes.
static uint16_t remainders[STEP_BYTES][256];

void prepare_crc16(void) {
    for (int byte = 0; byte < 256; byte++) {
        uint16_t crc = byte << 8;
        for (int zeros = 0; zeros < STEP_BYTES; zeros++) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc << 1 ^ (crc >> 15 ? POLYNOMIAL : 0);
            remainders[zeros][byte] = crc;
        }
    }
}

uint16_t crc16(const uint8_t *data, size_t size) {
    uint16_t crc = 0xFFFF;
    for (; size >= STEP_BYTES; data += STEP_BYTES, size -= STEP_BYTES) {
        crc = remainders[7][data[0] ^ crc >> 8] ^ remainders[6][data[1] ^ (crc & 0xFF)];
        for (int at = 2; at < STEP_BYTES; at++)
            crc ^= remainders[STEP_BYTES - 1 - at][data[at]];
    }
    for (; size; data++, size--)
        crc = crc << 8 ^ remainders[0][*data ^ crc >> 8];
    return crc;
}
