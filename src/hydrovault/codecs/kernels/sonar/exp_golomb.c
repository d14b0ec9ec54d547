// Exp-Golomb codes, whose order follows the lengths of the residuals before.

#include "sonar.h"

enum { LEVEL_BITS = 8 };

// A level is about four times the mean length of recent residuals.
static int order_at(int level) {
    return clamp((level + 1) / 4 - 1, 0, 31);
}
static int level_after(int level, uint32_t code) {
    return (3 * level + 1) / 4 + bit_length(code);
}

bool encode_exp_golomb(const int32_t *residuals, size_t n, BitWriter *out) {
    int level = 0, first = least(n, 4);
    for (int i = 0; i < first; i++)
        level += 4 * bit_length(zigzag(residuals[i])) / first;
    write_bits(out, level, LEVEL_BITS);
    for (size_t i = 0; i < n; i++) {
        write_exp_golomb(out, zigzag(residuals[i]), order_at(level));
        level = level_after(level, zigzag(residuals[i]));
    }
    return true;
}

bool decode_exp_golomb(BitReader *in, int32_t *residuals, size_t n) {
    int level = read_bits(in, LEVEL_BITS);
    for (size_t i = 0; i < n; i++) {
        uint32_t code = read_exp_golomb(in, order_at(level));
        residuals[i] = unzigzag(code);
        level = level_after(level, code);
    }
    return !in->failed;
}
