// Least squares that follow the data: sums of products that fade, solved again at intervals.
//
// Every processor must get the same bits. So each operation is one of IEEE 754's on doubles, in an
// order that does not depend on the width of a vector.

#pragma once

#include "sonar.h"
#include "vector_helpers.h"

enum { TERMS = LEARNED_TAPS + 1, TERM_VECTORS = TERMS / REAL_WIDTH, PARTIAL_SUMS = 8 };

// The features, then the target, then zeros.
typedef union {
    double each[TERMS];
    RealVector vectors[TERM_VECTORS];
} Terms;

typedef struct {
    Terms products[TERMS]; // Only the upper triangle counts.
    Terms weights;
    int taps;
} Regression;

// Keeps the compiler from fusing a product with the sum that follows, which would round once.
#if defined(__x86_64__)
#define ROUNDED(product)                                                                           \
    ({                                                                                             \
        __auto_type held = (product);                                                              \
        __asm__("" : "+x"(held));                                                                  \
        held;                                                                                      \
    })
#elif defined(__aarch64__)
#define ROUNDED(product)                                                                           \
    ({                                                                                             \
        __auto_type held = (product);                                                              \
        __asm__("" : "+w"(held));                                                                  \
        held;                                                                                      \
    })
#else
#define ROUNDED(product)                                                                           \
    ({                                                                                             \
        __auto_type held = (product);                                                              \
        __asm__("" : "+m"(held));                                                                  \
        held;                                                                                      \
    })
#endif

INLINE double regress(const Regression *regression, const Terms *terms) {
    enum { VECTORS = PARTIAL_SUMS / REAL_WIDTH };
    Terms sums;
    UPWARDS(v, TERM_VECTORS) {
        RealVector product = ROUNDED(regression->weights.vectors[v] * terms->vectors[v]);
        if (v >= VECTORS)
            product += sums.vectors[v % VECTORS];
        sums.vectors[v % VECTORS] = product;
    }
    const double *sum = sums.each;
    return ((sum[0] + sum[4]) + (sum[2] + sum[6])) + ((sum[1] + sum[5]) + (sum[3] + sum[7]));
}

// Adds `factor` times `terms` to a row of the triangle.
INLINE void add_to_row(Terms *rows, int row, int taps, double factor, const Terms *terms) {
    for (int v = (unsigned)row / REAL_WIDTH; v <= taps / REAL_WIDTH; v++)
        rows[row].vectors[v] += ROUNDED(factor * terms->vectors[v]);
}

INLINE void observe(Regression *regression, const Terms *terms, double weight) {
    for (int row = 0, taps = regression->taps; row < taps; row++)
        add_to_row(regression->products, row, taps, weight * terms->each[row], terms);
}

// Gauss's elimination. Then the sums fade to `kept` of themselves.
static void solve_regression(Regression *regression, double kept) {
    int taps = regression->taps;
    Terms rows[TERMS];
    double inverses[TERMS], *weights = regression->weights.each;
    for (int row = 0; row < taps; row++) {
        Terms *products = regression->products + row;
        rows[row] = *products;
        rows[row].each[row] = ROUNDED(products->each[row] * (1 + 0x1p-40)) + 0x1p-4;
        // The small constant keeps sums from fading into subnormal numbers, which are slow.
        UPWARDS(v, TERM_VECTORS) {
            products->vectors[v] = ROUNDED(products->vectors[v] * kept) + 0x1p-100;
        }
    }
    for (int pivot = 0; pivot < taps; pivot++) {
        inverses[pivot] = 1 / rows[pivot].each[pivot];
        for (int row = pivot + 1; row < taps; row++)
            add_to_row(rows, row, taps, -(rows[pivot].each[row] * inverses[pivot]), rows + pivot);
    }
    for (int row = taps - 1; row >= 0; row--) {
        double rest = rows[row].each[taps];
        for (int column = taps - 1; column > row; column--)
            rest -= ROUNDED(rows[row].each[column] * weights[column]);
        weights[row] = rest * inverses[row];
    }
}
