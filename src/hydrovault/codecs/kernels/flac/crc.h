// The checksums of a frame's header and of a whole frame (RFC 9639, sections 9.1.8 and 9.3).

#pragma once

#include <stddef.h>
#include <stdint.h>

void prepare_crcs(void);
uint8_t crc8(const uint8_t *data, size_t size);
uint16_t crc16(const uint8_t *data, size_t size);
