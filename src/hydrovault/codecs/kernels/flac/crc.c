#include "crc.h"

enum { CRC8_POLYNOMIAL = 0x07, CRC16_POLYNOMIAL = 0x8005, SLICES = 16 };

static uint8_t crc8_table[256];

// Row n holds the checksum of each byte when n zero bytes follow it.
static uint16_t crc16_tables[SLICES][256];

static unsigned remainder_of(unsigned byte, unsigned polynomial, int bits) {
    unsigned crc = byte << (bits - 8);
    for (int step = 0; step < 8; step++)
        crc = crc << 1 ^ (crc >> (bits - 1) & 1 ? polynomial : 0);
    return crc;
}

static uint16_t crc16_step(uint16_t crc, uint8_t byte) {
    return (uint16_t)(crc << 8) ^ crc16_tables[0][crc >> 8 ^ byte];
}

void prepare_crcs(void) {
    for (unsigned byte = 0; byte < 256; byte++) {
        crc8_table[byte] = (uint8_t)remainder_of(byte, CRC8_POLYNOMIAL, 8);
        crc16_tables[0][byte] = (uint16_t)remainder_of(byte, CRC16_POLYNOMIAL, 16);
    }
    for (int slice = 1; slice < SLICES; slice++)
        for (int byte = 0; byte < 256; byte++)
            crc16_tables[slice][byte] = crc16_step(crc16_tables[slice - 1][byte], 0);
}

uint8_t crc8(const uint8_t *data, size_t size) {
    uint8_t crc = 0;
    for (size_t index = 0; index < size; index++)
        crc = crc8_table[crc ^ data[index]];
    return crc;
}

uint16_t crc16(const uint8_t *data, size_t size) {
    uint16_t crc = 0;
    for (; size >= SLICES; data += SLICES, size -= SLICES) {
        uint16_t rest = 0;
        for (int index = 2; index < SLICES; index++)
            rest ^= crc16_tables[SLICES - 1 - index][data[index]];
        crc = rest ^ crc16_tables[SLICES - 1][data[0] ^ crc >> 8] ^
              crc16_tables[SLICES - 2][data[1] ^ (crc & 0xFF)];
    }
    for (; size; size--)
        crc = crc16_step(crc, *data++);
    return crc;
}
