/* Bounds on the optimum of a balanced problem, with no witness. docs/certificates.md has the
 * argument, under "Balanced problems". It needs IEEE arithmetic with no contraction.
 */
#include "answer.h"
#include "vectors.h"

#define U ROUNDOFF

typedef struct {
    double lower, upper;
    double distance; /* at least the ℓ¹ distance from the plan to one that is feasible */
    double mass;     /* at least that of a */
    double linear, value, magnitude;
    double imbalance; /* the worst marginal's error, as a share of its weight */
    double stretch;   /* Σa/Σb */
} Bounds;

typedef struct {
    double sum, rest, size;
} Total;

/* Adds a term that is right to a few u. */
static inline void include(Total *total, double term)
{
    add_exactly(&total->sum, &total->rest, term);
    total->size += fabs(term);
}

/* The total, moved to one `side` by more than its error, if each term's is at most 5u. */
static inline double bound(const Total *total, int side)
{
    return total->sum + total->rest + side * 8 * U * total->size;
}

/* Sums the listed plan's rows and columns into `sums` + `rests`, and prices it. */
static inline int read_listed(const Answer *p, double *sums, double *rests, Total *primal)
{
    for (int64_t k = 0; k < p->entries; k++) {
        int64_t key = p->keys[k];
        double t = p->amounts[k];
        if (key < 0 || key >= p->m * p->n || !(t >= 0)) return 0;
        int64_t i = key / p->n, j = p->m + key % p->n;
        add_exactly(sums + i, rests + i, t);
        add_exactly(sums + j, rests + j, t);
        include(primal, t * p->costs[key]);
    }
    return 1;
}

/* For a whole plan t and s = exp((α + β - C)/γ - 1): its sums, and then Σs and Σt²/s in `totals`.
 * `work` holds 3n floats. */
static inline int read_whole(const Answer *p, const double *alpha, const double *restrict beta,
                             double *restrict sums, double *restrict rests, double *work,
                             double totals[2], Bounds *out)
{
    int64_t n = p->n;
    double *restrict gibbs = work, *restrict ratios = work + n, *restrict sizes = work + 2 * n;
    double rate = 1 / p->gamma;
    Total linear = {0};
    for (int64_t i = 0; i < p->m; i++) {
        const double *restrict t = p->amounts + i * n, *restrict costs = p->costs + i * n;
        const double own = alpha[i];
        for (int64_t j = 0; j < n; j++) {
            double x = (own + beta[j] - costs[j]) * rate - 1;
            double s = exponential(greater(x, -MOST_EXPONENT)), ratio = t[j] / s;
            /* Raising x raises s, which is safe unless t is divided by it. NaN refuses. */
            gibbs[j] = x <= MOST_EXPONENT ? s : NAN;
            ratios[j] = t[j] < 0 ? NAN : t[j] == 0 || x >= -MOST_EXPONENT ? ratio : NAN;
            sizes[j] = fabs(costs[j]);
        }
        for (int64_t j = 0; j < n; j++) add_exactly(sums + p->m + j, rests + p->m + j, t[j]);
        sums[i] = accurate_sum(t, n);
        totals[0] += accurate_sum(gibbs, n), totals[1] += dot(t, ratios, n);
        include(&linear, dot(t, costs, n));
        out->magnitude += dot(t, sizes, n);
    }
    out->linear = bound(&linear, 0);
    return isfinite(totals[0] + totals[1]);
}

/* Each cost may be off by `cost_error`. `work` holds 3(m + n) + 3n zeros, and the plan's row and
 * column sums are left at its start. Returns 0 if nothing is proved. */
VECTORIZED static int enclose(const Answer *p, double cost_error, double *work, Bounds *out)
{
    int64_t m = p->m, n = p->n;
    double *sums = work, *rests = work + m + n, *alpha = rests + m + n, *beta = alpha + m, unused;
    double mass = accurate_sum(p->a, m), other = accurate_sum(p->b, n), gamma = p->gamma;
    double dearest = magnitudes(p->costs, m * n, &unused), stretch = mass / other;
    if (!(are_weights(p->a, m) && are_weights(p->b, n) && in_scale(mass) && in_scale(other) &&
          in_scale(dearest) && (gamma == 0 || in_scale(gamma))))
        return 0;
    *out = (Bounds){.mass = mass * (1 + 4 * U), .stretch = stretch};

    /* A point of no weight takes no part. */
    double lowest[2] = {INFINITY, INFINITY}, largest[2] = {0, 0};
    for (int64_t k = 0; k < m + n; k++) {
        int side = k >= m, open = (side ? p->b[k - m] : p->a[k]) > 0;
        alpha[k] = open ? p->alpha[k] : -INFINITY;
        if (!open) continue;
        if (!(fabs(alpha[k]) <= 1e6 / LEAST_SCALE)) return 0;
        lowest[side] = lesser(lowest[side], alpha[k]);
        largest[side] = greater(largest[side], fabs(alpha[k]));
    }

    Total primal = {0}, dual = {0};
    double totals[2] = {0, 0};
    if (gamma ? !read_whole(p, alpha, beta, sums, rests, beta + n, totals, out)
              : !read_listed(p, sums, rests, &primal))
        return 0;
    /* Each sum is within 1.1u of the truth, and each stretched weight within 4.3u. */
    double error = 0, moved = 0;
    for (int64_t k = 0; k < m + n; k++) {
        double weight = k < m ? p->a[k] : p->b[k - m] * stretch, x = sums[k] += rests[k];
        error += fabs(x - weight);
        if (k < m) moved += x;
        if (x != weight) out->imbalance = greater(fabs(x - weight) / weight, out->imbalance);
        if (alpha[k] == -INFINITY) continue;
        if (gamma) include(&primal, alpha[k] * x);
        else if (k < m) alpha[k] = lesser(alpha[k], least_difference(p->costs + k * n, beta, n));
        include(&dual, alpha[k] * (k < m ? weight : p->b[k - m]) * (k < m ? 1 : stretch));
    }
    /* This covers any plain sum of floats that are not negative, and a few operations more. */
    double plain = (double)(m + n + 16) * 2 * U;
    error = (error + 2.2 * U * moved + 4.3 * U * mass) * (1 + plain);
    dual.size *= 1.25; /* a stretched term errs by 5.3u */

    /* What a unit of mass can cost that is taken out of the plan, and one that is put in. */
    double taken = dearest, put = dearest;
    if (gamma) {
        double slip = 4 * U * (largest[0] + largest[1] + dearest) / gamma + 16 * U;
        if (!(slip < 1e-3)) return 0;
        double ratio = (1 + 2 * slip) * (1 + plain), exponent = ilogb(mass) + 2;
        out->value = bound(&primal, 0) + gamma * (totals[1] - 2 * moved);
        include(&dual, -gamma * (totals[0] * ratio));
        include(&primal, gamma * (totals[1] * ratio));
        include(&primal, -2 * gamma * (moved * (1 - plain)));
        taken = 2 * gamma + greater(-lowest[0], 0) + greater(-lowest[1], 0);
        put += gamma * (1 + greater(exponent, 0));
        out->magnitude += fabs(out->value - out->linear);
    } else {
        out->value = out->linear = bound(&primal, 0);
        out->magnitude = primal.size;
    }
    include(&primal, error * (taken + put) * (1 + plain));
    include(&primal, cost_error * out->mass);
    include(&dual, -cost_error * out->mass);
    /* Products that underflow lose far less than this in all. */
    out->lower = bound(&dual, -1) - 1e-250, out->upper = bound(&primal, 1) + 1e-250;
    out->distance = 2 * error;
    return isfinite(out->lower) && isfinite(out->upper);
}
