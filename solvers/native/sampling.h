/* A guess at a linear program's β, from the same problem on a sample of its points. */

/* One point in so many is drawn, if that leaves at least `FEWEST` on each side. */
#define THINNING 4
#define FEWEST 12
/* The least costs are as good a guess if this share of the targets is some source's cheapest. */
#define SPREAD 0.4

/* Draws at evenly spaced quantiles of the weights. Returns the number of distinct points. */
static int64_t draw(const double *weights, int64_t size, int64_t *points, double *counts)
{
    int64_t draws = size / THINNING, drawn = 0, distinct = 0;
    double spacing = accurate_sum(weights, size) / (double)draws, reached = 0;
    for (int64_t k = 0; k < size && drawn < draws; k++) {
        int64_t now = (int64_t)lesser((reached += weights[k]) / spacing + 0.5, (double)draws);
        if (now > drawn) points[distinct] = k, counts[distinct++] = (double)(now - drawn);
        drawn = now;
    }
    return distinct;
}

/* Replaces potentials from `least_after_rows` where most sources want the same few targets. */
static void guess_from_sample(const Answer *p, double *alpha, double *beta)
{
    int64_t fewer = p->m < p->n ? p->m : p->n, wanted = 0, points = (p->m + p->n) / THINNING;
    for (int64_t j = 0; j < p->n; j++) wanted += beta[j] <= 0;
    if (fewer < THINNING * FEWEST || (double)wanted >= SPREAD * (double)fewer) return;
    Memory own = {.count = 0}, *memory = &own;
    int64_t *rows, *keys;
    double *a, *costs;
    if (TAKE(rows, points) && TAKE(keys, points) && TAKE(a, 3 * points) &&
        TAKE(costs, p->m / THINNING * (p->n / THINNING))) {
        int64_t m = draw(p->a, p->m, rows, a), *cols = rows + m, n = draw(p->b, p->n, cols, a + m);
        for (int64_t i = 0; i < m; i++)
            for (int64_t j = 0; j < n; j++) costs[i * n + j] = p->costs[rows[i] * p->n + cols[j]];
        Answer sample = {.m = m, .n = n, .a = a, .b = a + m, .costs = costs, .alpha = a + points,
                         .beta = a + points + m, .amounts = a + 2 * points, .keys = keys};
        if (solve_whole(&sample, MOST_PASSES)) {
            for (int64_t j = 0; j < p->n; j++) beta[j] = -INFINITY;
            for (int64_t j = 0; j < n; j++) beta[cols[j]] = sample.beta[j];
            transform(p, alpha, beta);
        }
    }
    free_all(memory);
}
