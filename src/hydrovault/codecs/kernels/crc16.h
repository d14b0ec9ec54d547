// A CRC of 16 bits, highest bit first, for any polynomial. It takes several bytes a step.

#pragma once

#include <stddef.h>
#include <stdint.h>

enum { CRC_STEP_BYTES = 16 };

// Row n holds the remainder of each byte when n zero bytes follow it.
typedef struct {
    uint16_t remainders[CRC_STEP_BYTES][256];
} Crc16;

static inline void prepare_crc16(Crc16 *tables, uint16_t polynomial) {
    for (int byte = 0; byte < 256; byte++) {
        uint16_t crc = byte << 8;
        for (int zeros = 0; zeros < CRC_STEP_BYTES; zeros++) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc << 1 ^ (crc >> 15 ? polynomial : 0);
            tables->remainders[zeros][byte] = crc;
        }
    }
}

static inline uint16_t update_crc16(const Crc16 *tables, uint16_t crc, const uint8_t *data,
                                    size_t size) {
    enum { LAST = CRC_STEP_BYTES - 1 };
    const uint16_t (*remainders)[256] = tables->remainders;
    for (; size >= CRC_STEP_BYTES; data += CRC_STEP_BYTES, size -= CRC_STEP_BYTES) {
        uint16_t rest = 0;
        for (int at = 2; at <= LAST; at++)
            rest ^= remainders[LAST - at][data[at]];
        crc = rest ^ remainders[LAST][data[0] ^ crc >> 8] ^
              remainders[LAST - 1][data[1] ^ (crc & 0xFF)];
    }
    for (; size; data++, size--)
        crc = crc << 8 ^ remainders[0][*data ^ crc >> 8];
    return crc;
}
