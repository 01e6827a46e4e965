/* Finding the pairs of negative reduced cost in a tile. fallback.py is the same in NumPy. */
#include <math.h>
#include <stdint.h>

/* The widest vector instructions that this processor has are chosen when the module loads. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define VECTORIZED __attribute__((target_clones("avx2", "default")))
#endif
#endif
#ifndef VECTORIZED
#define VECTORIZED
#endif

/* Independent minima, which a compiler can keep in vectors without reordering any arithmetic. */
#define LANES 16

typedef struct {
    const double *above; /* at least each potential, by more than the rounding of C - α - β */
    const double *limbs; /* the exact potentials, as sums of `width` floats each */
    int64_t count, width;
} Potentials;

VECTORIZED static double least_difference(const double *x, const double *y, int64_t count)
{
    double lanes[LANES], least = INFINITY;
    int64_t j = 0;
    if (count >= LANES) {
        for (int k = 0; k < LANES; k++) lanes[k] = INFINITY;
        for (; j + LANES <= count; j += LANES)
#pragma GCC unroll 1
            for (int k = 0; k < LANES; k++) {
                double value = x[j + k] - y[j + k];
                lanes[k] = value < lanes[k] ? value : lanes[k];
            }
        for (int k = 0; k < LANES; k++) least = lanes[k] < least ? lanes[k] : least;
    }
    for (; j < count; j++) least = x[j] - y[j] < least ? x[j] - y[j] : least;
    return least;
}

/* How far α_i + β_j passes the cost, beyond the share `tolerance` of it. */
static inline double violation(double cost, const Potentials *alpha, int64_t i,
                               const Potentials *beta, int64_t j, double tolerance)
{
    double sum = 0;
    for (int64_t k = 0; k < alpha->width; k++)
        sum += alpha->limbs[i * alpha->width + k] + beta->limbs[j * alpha->width + k];
    return sum - cost - tolerance * fabs(cost);
}

/* For each row and each of `parts` runs of columns, a pair that gains about the most, or -1. */
static void price_tile(const double *costs, const Potentials *alpha, const Potentials *beta,
                       int64_t parts, double tolerance, uint32_t seed, int32_t *chosen)
{
    for (int64_t i = 0; i < alpha->count; i++, costs += beta->count)
        for (int64_t part = 0; part < parts; part++, chosen++) {
            int64_t start = part * beta->count / parts, stop = (part + 1) * beta->count / parts;
            *chosen = -1;
            if (alpha->above[i] == -INFINITY) continue;
            double least = least_difference(costs + start, beta->above + start, stop - start);
            if (!(least < alpha->above[i])) continue;
            /* Ties are broken at random: taking the first would crowd a few columns. */
            seed = seed * 1664525u + 1013904223u;
            int64_t j = start + (int64_t)(((uint64_t)seed * (uint64_t)(stop - start)) >> 32);
            for (int64_t left = stop - start; --left && costs[j] - beta->above[j] > least;)
                j = j + 1 < stop ? j + 1 : start;
            if (violation(costs[j], alpha, i, beta, j, tolerance) > 0) {
                *chosen = (int32_t)j;
                continue;
            }
            /* Floats cannot rank this run, so every pair in doubt is priced exactly. */
            double most = 0;
            for (int64_t left = stop - start; left--; j = j + 1 < stop ? j + 1 : start)
                if (costs[j] - beta->above[j] < alpha->above[i]) {
                    double own = violation(costs[j], alpha, i, beta, j, tolerance);
                    if (own > most) most = own, *chosen = (int32_t)j;
                }
        }
}
