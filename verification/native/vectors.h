/* Loops that a compiler can turn into vector instructions without reordering any arithmetic. */
#ifndef VECTORS_H
#define VECTORS_H
#include <math.h>
#include <stdint.h>
#include <string.h>

/* The widest vector instructions that this processor has are chosen when the module loads. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define VECTORIZED __attribute__((target_clones("avx512f", "avx2", "default"), flatten))
#endif
#endif
#ifndef VECTORIZED
#define VECTORIZED
#endif

/* A sum or a minimum is kept in this many independent parts. */
#define LANES 8
#define EACH_LANE _Pragma("GCC unroll 1") for (int k = 0; k < LANES; k++)

#define ROUNDOFF 0x1p-53
/* `exponential` takes arguments up to this size. */
#define MOST_EXPONENT 700.0

static inline double lesser(double x, double y) { return x < y ? x : y; }
static inline double greater(double x, double y) { return x > y ? x : y; }

static inline double dot(const double *x, const double *y, int64_t count)
{
    double lanes[LANES] = {0}, total = 0;
    int64_t j = 0;
    for (; j + LANES <= count; j += LANES) EACH_LANE lanes[k] += x[j + k] * y[j + k];
    for (; j < count; j++) total += x[j] * y[j];
    for (int half = LANES / 2; half; half /= 2)
        for (int k = 0; k < half; k++) lanes[k] += lanes[k + half];
    return total + lanes[0];
}

/* The least of x - y. */
static inline double least_difference(const double *x, const double *y, int64_t count)
{
    double lanes[LANES], least = INFINITY;
    int64_t j = 0;
    if (count >= LANES) {
        EACH_LANE lanes[k] = INFINITY;
        for (; j + LANES <= count; j += LANES)
            EACH_LANE lanes[k] = lesser(x[j + k] - y[j + k], lanes[k]);
        for (int half = LANES / 2; half; half /= 2)
            for (int k = 0; k < half; k++) lanes[k] = lesser(lanes[k], lanes[k + half]);
        least = lanes[0];
    }
    for (; j < count; j++) least = lesser(x[j] - y[j], least);
    return least;
}

/* The largest magnitude, or NaN if an entry is not finite. `smallest` gets the least but zero. */
static inline double magnitudes(const double *x, int64_t count, double *smallest)
{
    /* The bits of a float's magnitude are ordered like it, with NaN above infinity. */
    uint64_t most = 0, least = UINT64_MAX;
    for (int64_t j = 0; j < count; j++) {
        uint64_t bits;
        memcpy(&bits, x + j, 8);
        bits &= INT64_MAX;
        most = bits > most ? bits : most;
        least = bits - 1 < least ? bits - 1 : least;
    }
    double largest;
    least++;
    memcpy(&largest, &most, 8);
    memcpy(smallest, &least, 8);
    return largest < INFINITY ? largest : NAN;
}

/* Adds x to a sum that is `*high` + `*low`. Only the addition to `*low` rounds (Knuth's TwoSum). */
static inline void add_exactly(double *high, double *low, double x)
{
    double sum = *high + x, share = sum - *high;
    *low += (*high - (sum - share)) + (x - share);
    *high = sum;
}

/* The sum, to within u of itself and (count·u)² of its terms' magnitudes. */
static inline double accurate_sum(const double *x, int64_t count)
{
    double highs[LANES] = {0}, lows[LANES] = {0}, high = 0, low = 0;
    int64_t j = 0;
    for (; j + LANES <= count; j += LANES) EACH_LANE add_exactly(highs + k, lows + k, x[j + k]);
    for (; j < count; j++) add_exactly(&high, &low, x[j]);
    for (int k = 0; k < LANES; k++) add_exactly(&high, &low, highs[k]), low += lows[k];
    return high + low;
}

/* e^x to within 8u, for |x| ≤ MOST_EXPONENT.
 *
 * With x = k·log 2 + r, the reduction errs by under u and leaves |r| < 0.35. There the series
 * omits under u/10, and Horner's rule, with its rounded coefficients, errs by under 5u.
 */
static inline double exponential(double x)
{
    const double shifter = 0x1.8p52, log2_high = 0x1.62e42feep-1, log2_low = 0x1.a39ef35793c76p-33;
    double shifted = x * 0x1.71547652b82fep0 + shifter, k = shifted - shifter;
    double r = (x - k * log2_high) - k * log2_low, sum = 1.0 / 6227020800;
    sum = sum * r + 1.0 / 479001600;
    sum = sum * r + 1.0 / 39916800;
    sum = sum * r + 1.0 / 3628800;
    sum = sum * r + 1.0 / 362880;
    sum = sum * r + 1.0 / 40320;
    sum = sum * r + 1.0 / 5040;
    sum = sum * r + 1.0 / 720;
    sum = sum * r + 1.0 / 120;
    sum = sum * r + 1.0 / 24;
    sum = sum * r + 1.0 / 6;
    sum = sum * r + 0.5;
    sum = (sum * r + 1) * r + 1;
    /* The last bits of `shifted` are k, which is added to the exponent. */
    uint64_t bits, power;
    memcpy(&bits, &sum, 8);
    memcpy(&power, &shifted, 8);
    bits += power << 52;
    memcpy(&sum, &bits, 8);
    return sum;
}
#endif
