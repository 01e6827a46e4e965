/* The pairs with C - β ≤ α, reading only the runs of `LANES` columns that may hold one.
 * auto/skimming.py says what `floors` and `shifts` are. */

/* Returns the number of pairs found, of which the first `room` are written to `keys`. */
VECTORIZED static int64_t skim_rows(const double *costs, const double *alpha, int64_t m,
                                    const double *beta, int64_t n, const double *shifts,
                                    float *floors, int64_t *keys, int64_t room)
{
    int64_t runs = (n + LANES - 1) / LANES, found = 0;
    for (int64_t i = 0; i < m; i++, costs += n, floors += runs)
        for (int64_t first = 0; first < runs; first += 64) {
            int64_t count = runs - first < 64 ? runs - first : 64, doubts = 0;
            int32_t doubtful[64];
            uint8_t flags[64];
            const double limit = alpha[i];
            for (int64_t k = 0; k < count; k++) flags[k] = !(floors[first + k] - shifts[first + k] > limit);
            for (int64_t k = 0; k < count; k++) doubtful[doubts] = (int32_t)k, doubts += flags[k];
            for (int64_t d = 0; d < doubts; d++) {
                int64_t run = first + doubtful[d], j = run * LANES;
                int64_t width = n - j < LANES ? n - j : LANES;
                double least = width == LANES ? least_difference(costs + j, beta + j, LANES)
                                              : least_difference(costs + j, beta + j, width);
                double floor = lesser(greater(least + shifts[run], -FLT_MAX), FLT_MAX);
                floors[run] = floor <= -FLT_MAX ? -INFINITY : (float)(floor - 0x1p-22 * fabs(floor) - FLT_MIN);
                for (; least <= limit && width--; j++) {
                    if (found < room) keys[found] = i * n + j;
                    found += costs[j] - beta[j] <= limit;
                }
            }
        }
    return found;
}
