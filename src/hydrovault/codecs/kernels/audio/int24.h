// Packed 24-bit samples to 32-bit and back. Either side may have any alignment.

#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

void widen_int24(const uint8_t *packed, size_t count, bool big_endian, uint8_t *wide);
void narrow_int24(const uint8_t *wide, size_t count, bool big_endian, uint8_t *packed);
