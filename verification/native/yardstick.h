/* yardstick.py for a balanced problem on a stored matrix. Terms that can only raise the scale or
 * the resolution are left out where they would take another pass, so no verdict is laxer here.
 */
#include <stdlib.h>

#define RESOLUTION 0x1p-45
#define ASTRAY 0.1

/* The baseline's two pairs of potentials, each α then β. `zeros` is 0 on open targets, else -∞. */
static inline void least_costs(const Answer *p, const double *zeros, double *by_rows,
                               double *by_cols)
{
    int64_t m = p->m, n = p->n;
    double *restrict after = by_rows + m, *restrict first = by_cols + m;
    for (int64_t j = 0; j < n; j++) after[j] = first[j] = INFINITY;
    for (int64_t i = 0; i < m; i++) {
        const double *restrict costs = p->costs + i * n;
        double least = by_rows[i] = p->a[i] > 0 ? least_difference(costs, zeros, n) : -INFINITY;
        if (p->a[i] > 0)
            for (int64_t j = 0; j < n; j++) {
                after[j] = lesser(costs[j] - least, after[j]);
                first[j] = lesser(costs[j], first[j]);
            }
    }
    for (int64_t j = 0; j < n; j++) after[j] += zeros[j], first[j] += zeros[j];
    for (int64_t i = 0; i < m; i++)
        by_cols[i] = p->a[i] > 0 ? least_difference(p->costs + i * n, first, n) : -INFINITY;
}

static double baseline(const Answer *p, const double *potentials, double stretch)
{
    double rows = 0, cols = 0;
    for (int64_t i = 0; i < p->m; i++) rows += p->a[i] > 0 ? p->a[i] * potentials[i] : 0;
    for (int64_t j = 0; j < p->n; j++) cols += p->b[j] > 0 ? p->b[j] * potentials[p->m + j] : 0;
    double value = rows + cols * stretch;
    return fabs(value) < RESOLUTION * greater(fabs(rows), fabs(cols)) ? 0 : value;
}

static inline double detour(double cost, double alpha, double beta)
{
    double reduced = cost - alpha - beta;
    return reduced > RESOLUTION * (fabs(alpha) + fabs(beta)) ? reduced : INFINITY;
}

static int ascending(const void *x, const void *y)
{
    return (*(const double *)x > *(const double *)y) - (*(const double *)x < *(const double *)y);
}

/* The mean price of a listed plan's detours, or else a typical source's cheapest. */
static double price_of_detour(const Answer *p, const double *alpha, double *prices)
{
    const double *beta = alpha + p->m;
    double paid = 0, mass = 0;
    for (int64_t k = 0; k < p->entries; k++) {
        int64_t key = p->keys[k];
        double price = detour(p->costs[key], alpha[key / p->n], beta[key % p->n]);
        if (price < INFINITY) paid += price * p->amounts[k], mass += p->amounts[k];
    }
    if (mass > 0) return paid / mass;
    int64_t count = 0;
    for (int64_t i = 0; i < p->m; i++) {
        double least = INFINITY;
        for (int64_t j = 0; j < p->n; j++)
            least = lesser(detour(p->costs[i * p->n + j], alpha[i], beta[j]), least);
        if (least < INFINITY) prices[count++] = least;
    }
    qsort(prices, (size_t)count, sizeof(double), ascending);
    return count ? prices[(count - 1) / 2] : 0;
}

/* `work` holds the plan's sums, and 3(m + n) floats more. */
VECTORIZED static double relative_gap(const Answer *p, const Bounds *bounds, double gap,
                                      double *work, double *resolution)
{
    int64_t m = p->m, n = p->n, points = m + n;
    double smoothing = p->gamma * bounds->mass, size = bounds->magnitude + smoothing, priced = 0;
    for (int64_t k = 0; k < points; k++)
        priced += work[k] * lesser(fabs(p->alpha[k]), (double)points * size / bounds->mass);
    *resolution = RESOLUTION * (size + priced);
    if (gap <= *resolution) return 0;

    double *spare = work + points, *by_rows = spare + points, *by_cols = by_rows + points;
    for (int64_t j = 0; j < n; j++) spare[j] = p->b[j] > 0 ? 0 : -INFINITY;
    least_costs(p, spare, by_rows, by_cols);
    double first = baseline(p, by_rows, bounds->stretch);
    double second = baseline(p, by_cols, bounds->stretch), least = greater(first, second);
    double excess = lesser(greater(bounds->linear - least, 0), bounds->magnitude);
    if (!p->gamma && excess < fabs(least)) {
        double price = price_of_detour(p, first >= second ? by_rows : by_cols, spare);
        excess = greater(excess, lesser(ASTRAY * bounds->mass * price, fabs(least)));
    }
    return (gap - *resolution) / (excess + smoothing + *resolution);
}
