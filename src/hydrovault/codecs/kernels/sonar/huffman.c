// Canonical Huffman codes, for the zero counts of Wu, Zielinski and Bird, section III.B.4.
//
// Shorter codewords come first, and equally long ones in the order of their symbols.

#include "sonar.h"

typedef struct {
    // For each length: its codewords, the first of them, and that one's place in `symbols`.
    uint64_t count[HUFFMAN_BITS + 1], first[HUFFMAN_BITS + 1];
    size_t place[HUFFMAN_BITS + 1];
    uint16_t symbols[HUFFMAN_SYMBOLS];
    uint64_t codewords[HUFFMAN_SYMBOLS];
} Codebook;

// False if no prefix code has these lengths.
static bool arrange(Codebook *book, Huffman code) {
    uint64_t next = 0;
    size_t placed = 0;
    for (int length = 1; length <= HUFFMAN_BITS; length++, next *= 2) {
        book->first[length] = next;
        book->place[length] = placed;
        for (size_t symbol = 0; symbol < code.symbols; symbol++)
            if (code.lengths[symbol] == length) {
                book->codewords[symbol] = next++;
                book->symbols[placed++] = symbol;
            }
        book->count[length] = next - book->first[length];
        if (next > (uint64_t)1 << length)
            return false;
    }
    return true;
}

bool encode_huffman(Huffman code, const int32_t *symbols, size_t n, BitWriter *out) {
    Codebook book;
    if (!arrange(&book, code))
        return false;
    for (size_t i = 0; i < n; i++) {
        uint32_t symbol = symbols[i];
        int length = symbol < code.symbols ? code.lengths[symbol] : 0;
        if (length < 1 || length > HUFFMAN_BITS)
            return false;
        while (length--)
            write_bits(out, book.codewords[symbol] >> length, 1);
    }
    return true;
}

static int32_t take_symbol(const Codebook *book, BitReader *in) {
    uint64_t word = 0;
    for (int length = 1; length <= HUFFMAN_BITS; length++) {
        word = word << 1 | read_bits(in, 1);
        if (word - book->first[length] < book->count[length])
            return book->symbols[book->place[length] + word - book->first[length]];
    }
    in->failed = true;
    return 0;
}

bool decode_huffman(Huffman code, BitReader *in, int32_t *symbols, size_t n) {
    Codebook book;
    if (!arrange(&book, code))
        return false;
    for (size_t i = 0; i < n && !in->failed; i++)
        symbols[i] = take_symbol(&book, in);
    return !in->failed && bytes_read(in) == in->size;
}
