#include "crc.h"

#include "crc16.h"

enum { CRC8_POLYNOMIAL = 0x07, CRC16_POLYNOMIAL = 0x8005 };

static uint8_t crc8_table[256];
static Crc16 crc16_tables;

void prepare_crcs(void) {
    for (int byte = 0; byte < 256; byte++) {
        uint8_t crc = byte;
        for (int bit = 0; bit < 8; bit++)
            crc = crc << 1 ^ (crc >> 7 ? CRC8_POLYNOMIAL : 0);
        crc8_table[byte] = crc;
    }
    prepare_crc16(&crc16_tables, CRC16_POLYNOMIAL);
}

uint8_t crc8(const uint8_t *data, size_t size) {
    uint8_t crc = 0;
    for (size_t index = 0; index < size; index++)
        crc = crc8_table[crc ^ data[index]];
    return crc;
}

uint16_t crc16(const uint8_t *data, size_t size) {
    return update_crc16(&crc16_tables, 0, data, size);
}
