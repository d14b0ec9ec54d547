// Cooley and Tukey's transform, in place, by decimation in frequency.
//
// A sum of power spectra needs less than a library's transform gives. Two real windows share one
// complex transform and are never told apart, and nothing is put back in order.

#include "fft.h"

#include "cpu.h"

#define INLINE static inline __attribute__((always_inline))

// A block of so many points fits the first cache, and gets all of its passes at once.
enum { CACHED_POINTS = 400 };

INLINE void butterfly_2(Point *a, Point *b) {
    Point sum = {a->re + b->re, a->im + b->im};
    *b = (Point){a->re - b->re, a->im - b->im};
    *a = sum;
}

INLINE void butterfly_4(Point *v) {
    butterfly_2(&v[0], &v[2]);
    butterfly_2(&v[1], &v[3]);
    Point even = v[1], turned = {v[3].im, -v[3].re};
    v[1] = v[2], v[2] = even, v[3] = turned;
    butterfly_2(&v[0], &v[2]);
    butterfly_2(&v[1], &v[3]);
}

// Points at the same distance from either end share their cosines, and so do the results.
INLINE void butterfly_odd(Point *v, size_t radix, const Root *roots) {
    Point first = v[0], sums[LARGEST_RADIX / 2 + 1], differences[LARGEST_RADIX / 2 + 1];
    for (size_t n = 1; n <= radix / 2; n++) {
        sums[n] = v[n], differences[n] = v[radix - n];
        butterfly_2(&sums[n], &differences[n]);
        v[0].re += sums[n].re, v[0].im += sums[n].im;
    }
    for (size_t k = 1; k <= radix / 2; k++) {
        Point cosines = first, sines = {{0}, {0}};
        for (size_t n = 1; n <= radix / 2; n++) {
            Root root = roots[n * k % radix];
            cosines.re += sums[n].re * root.re, cosines.im += sums[n].im * root.re;
            sines.re -= differences[n].im * root.im, sines.im += differences[n].re * root.im;
        }
        butterfly_2(&cosines, &sines);
        v[k] = cosines, v[radix - k] = sines;
    }
}

INLINE void pass_of_radix(const Pass *pass, size_t radix, Point *points, size_t count) {
    size_t stride = pass->length / radix;
    Point v[LARGEST_RADIX];
    for (Point *block = points; block < points + count; block += pass->length)
        for (size_t at = 0; at < stride; at++) {
            for (size_t n = 0; n < radix; n++)
                v[n] = (Point){block[at + n * stride].re, block[at + n * stride].im};
            if (radix == 2)
                butterfly_2(&v[0], &v[1]);
            else if (radix == 4)
                butterfly_4(v);
            else
                butterfly_odd(v, radix, pass->roots);
            block[at].re = v[0].re, block[at].im = v[0].im;
            for (size_t k = 1; k < radix; k++) {
                Root root = pass->twiddles[at * (radix - 1) + k - 1];
                block[at + k * stride].re = v[k].re * root.re - v[k].im * root.im;
                block[at + k * stride].im = v[k].re * root.im + v[k].im * root.re;
            }
        }
}

// The radices of the usual sample rates are constants, so that their loops are unrolled.
INLINE void run_pass(const Pass *pass, Point *points, size_t count) {
    switch (pass->radix) {
    case 2:
        return pass_of_radix(pass, 2, points, count);
    case 3:
        return pass_of_radix(pass, 3, points, count);
    case 4:
        return pass_of_radix(pass, 4, points, count);
    case 5:
        return pass_of_radix(pass, 5, points, count);
    case 7:
        return pass_of_radix(pass, 7, points, count);
    default:
        return pass_of_radix(pass, pass->radix, points, count);
    }
}

// Lanes beyond `count` are zero, and add no power.
INLINE void load_windows(const Transform *transform, const double *samples, size_t hop,
                         size_t count, Point *points) {
    const double *x[WINDOWS_AT_ONCE];
    Point is_used = {{0}, {0}};
    for (size_t n = 0; n < WINDOWS_AT_ONCE; n++)
        x[n] = samples + (n < count ? n * hop : 0);
    for (size_t n = 0; n < LANES; n++)
        is_used.re[n] = n < count, is_used.im[n] = LANES + n < count;
    for (size_t at = 0; at < transform->length; at++) {
        double taper = transform->taper[at];
        points[at].re = (Lanes){x[0][at], x[1][at], x[2][at], x[3][at]} * taper * is_used.re;
        points[at].im = (Lanes){x[4][at], x[5][at], x[6][at], x[7][at]} * taper * is_used.im;
    }
}

// It goes depth first: a block is finished while it is still in the cache.
INLINE void add_loaded(const Transform *transform, Point *points, double *power) {
    const Pass *passes = transform->passes, *end = passes + transform->pass_count, *cached = passes;
    while (cached->length > CACHED_POINTS)
        cached++;
    for (size_t start = 0; start < transform->length; start += cached->length) {
        for (const Pass *pass = passes; pass < end; pass++)
            if (start % pass->length == 0)
                run_pass(pass, points + start, pass < cached ? pass->length : cached->length);
        for (size_t at = start; at < start + cached->length; at++) {
            Lanes squares = points[at].re * points[at].re + points[at].im * points[at].im;
            power[at] += (squares[0] + squares[2]) + (squares[1] + squares[3]);
        }
    }
}

INLINE void add_all(const Transform *transform, const double *samples, size_t hop, size_t count,
                    Point *scratch, double *power) {
    for (size_t first = 0; first < count; first += WINDOWS_AT_ONCE) {
        load_windows(transform, samples + first * hop, hop, count - first, scratch);
        add_loaded(transform, scratch, power);
    }
}

#if defined(__x86_64__)
BEGIN_VECTOR_CODE(AVX2_FEATURES)
static void add_with_avx2(const Transform *transform, const double *samples, size_t hop,
                          size_t count, Point *scratch, double *power) {
    add_all(transform, samples, hop, count, scratch, power);
}
END_VECTOR_CODE
#endif

void add_power(const Transform *transform, const double *samples, size_t hop, size_t count,
               Point *scratch, double *power) {
#if defined(__x86_64__)
    if (cpu_has_avx2())
        return add_with_avx2(transform, samples, hop, count, scratch, power);
#endif
    add_all(transform, samples, hop, count, scratch, power);
}
