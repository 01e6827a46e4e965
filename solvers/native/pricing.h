/* Finding the pairs of negative reduced cost in a tile. fallback.py is the same in NumPy. */

typedef struct {
    const double *above; /* at least each potential, by more than the rounding of C - α - β */
    const double *limbs; /* the exact potentials, as sums of `width` floats each */
    int64_t count, width;
} Potentials;

/* A gain counts if it passes this `share` of the cost, or of the `ordinary` ones if that is less. */
typedef struct {
    double share, ordinary;
} Tolerance;

static inline double tolerated(Tolerance tolerance, double cost)
{
    return tolerance.share * lesser(fabs(cost), tolerance.ordinary);
}

/* A whole number under `count`. */
static inline int64_t at_random(uint32_t *seed, int64_t count)
{
    *seed = *seed * 1664525u + 1013904223u;
    return (int64_t)(((uint64_t)*seed * (uint64_t)count) >> 32);
}

/* Of a number under 256. */
static inline int lowest_bit(int64_t x)
{
    x &= -x;
    return !!(x & 0xAA) + 2 * !!(x & 0xCC) + 4 * !!(x & 0xF0);
}

/* How far α_i + β_j passes the cost, beyond what is tolerated. */
static inline double violation(double cost, const Potentials *alpha, int64_t i,
                               const Potentials *beta, int64_t j, Tolerance tolerance)
{
    double sum = -cost, rest = 0;
    for (int64_t k = 0; k < alpha->width; k++) {
        double limb = alpha->limbs[i * alpha->width + k];
        add_exactly(&limb, &rest, beta->limbs[j * alpha->width + k]);
        add_exactly(&sum, &rest, limb);
    }
    return sum + rest - tolerated(tolerance, cost);
}

/* The least and the second least C - β in each of `LANES` classes, and the first one's column. */
typedef struct {
    double least[LANES], second[LANES];
    int64_t best[LANES];
} Ranking;

static inline void rank(Ranking *ranking, int k, double value, int64_t j)
{
    ranking->best[k] = value < ranking->least[k] ? j : ranking->best[k];
    ranking->second[k] = lesser(greater(value, ranking->least[k]), ranking->second[k]);
    ranking->least[k] = lesser(value, ranking->least[k]);
}

/* Ranks the classes from `first` on. Ties go to the first pair met, from the column `middle` round. */
static inline void rank_classes(const double *costs, const double *beta, int64_t count,
                                int64_t parts, int64_t first, int64_t middle,
                                Ranking *restrict ranking)
{
    EACH_LANE ranking->least[k] = ranking->second[k] = INFINITY, ranking->best[k] = 0;
    int64_t j = first + middle, stop = count;
    for (int lap = 0; lap < 2; lap++, j = first, stop = first + middle) {
        for (; j < stop && j + LANES <= count; j += parts)
            EACH_LANE rank(ranking, k, costs[j + k] - beta[j + k], j + k);
        for (int k = 0; j < stop && j + k < count; k++)
            rank(ranking, k, costs[j + k] - beta[j + k], j + k);
    }
}

/* For each row and each class of columns modulo `parts`, a multiple of `LANES`: a pair that gains
 * about the most, or -1. */
VECTORIZED static void price_tile(const double *costs, const Potentials *alpha,
                                  const Potentials *beta, int64_t parts, Tolerance tolerance,
                                  uint32_t seed, int32_t *chosen)
{
    int64_t count = beta->count, laps = parts ? count / parts : 0;
    Ranking ranking;
    for (int64_t i = 0; i < alpha->count; i++, costs += count)
        for (int64_t first = 0; first < parts; first += LANES, chosen += LANES) {
            EACH_LANE chosen[k] = -1;
            if (alpha->above[i] == -INFINITY) continue;
            /* Ties are broken at random: taking the first would crowd a few columns. */
            int64_t middle = parts * at_random(&seed, laps), any = 0;
            rank_classes(costs, beta->above, count, parts, first, middle, &ranking);
            EACH_LANE any |= (int64_t)(ranking.least[k] < alpha->above[i]) << k;
            for (; any; any &= any - 1) {
                int k = lowest_bit(any);
                chosen[k] = (int32_t)ranking.best[k];
                if (violation(costs[chosen[k]], alpha, i, beta, chosen[k], tolerance) > 0) continue;
                /* Floats cannot rank this class, so every pair in doubt is priced exactly. */
                double most = 0;
                chosen[k] = -1;
                if (!(ranking.second[k] < alpha->above[i])) continue;
                for (int64_t left = laps + 1, j = middle + first + k; left--; j += parts) {
                    j = j < count ? j : first + k;
                    if (!(costs[j] - beta->above[j] < alpha->above[i])) continue;
                    double own = violation(costs[j], alpha, i, beta, j, tolerance);
                    if (own > most) most = own, chosen[k] = (int32_t)j;
                }
            }
        }
}
