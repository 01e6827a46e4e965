/* Searching a k-d tree of points y for low values of |x - y|² - β. auto/searching.py says how.
 *
 * Node 1 is the root, and node v has the children 2v and 2v + 1. A leaf holds `LEAF` points, which
 * are stored a coordinate at a time.
 */

#define LEAF 64
/* Far more than the rounding of a bound, as a share of its terms. */
#define CAUTION 0x1p-46

typedef struct {
    int64_t count, axes, leaves; /* `count` is a multiple of `LEAF`, and `leaves` a power of two */
    const double *y, *beta;
    double *nodes; /* of each: its floor, and then its focus, low corner and high corner */
} Cloud;

static inline double *node_of(const Cloud *c, int64_t v) { return c->nodes + v * (1 + 3 * c->axes); }

/* Moves the focus, an axis at a time, so that `values`, which are |focus - y|² - β, vary least. */
static void fit_node(const Cloud *c, int64_t v, int64_t start, int64_t stop, double *values)
{
    double *floor = node_of(c, v), *focus = floor + 1, *low = focus + c->axes, *high = low + c->axes;
    for (int64_t k = 0; k < c->axes; k++) {
        const double *y = c->y + k * c->count;
        double size = 0, mean = 0, level = 0, variance = 0, covariance = 0;
        low[k] = INFINITY, high[k] = -INFINITY;
        for (int64_t j = start; j < stop; j++)
            if (values[j] < INFINITY) {
                size++, mean += y[j], level += values[j];
                low[k] = lesser(low[k], y[j]), high[k] = greater(high[k], y[j]);
            }
        mean /= size, level /= size;
        for (int64_t j = start; j < stop; j++)
            if (values[j] < INFINITY) {
                variance += (y[j] - mean) * (y[j] - mean);
                covariance += (y[j] - mean) * (values[j] - level);
            }
        double slope = low[k] < high[k] && isfinite(covariance / variance) ? covariance / variance : 0;
        focus[k] = (v > 1 ? node_of(c, v / 2)[1 + k] : focus[k]) + slope / 2;
        for (int64_t j = start; j < stop; j++) values[j] -= slope * (y[j] - mean);
    }
    /* The floor is computed afresh, so it holds wherever the fit has put the focus. */
    *floor = INFINITY;
    for (int64_t j = start; j < stop; j++) {
        double square = 0;
        for (int64_t k = 0; k < c->axes; k++) {
            double apart = focus[k] - c->y[k * c->count + j];
            square += apart * apart;
        }
        values[j] = square - c->beta[j];
        *floor = lesser(*floor, square < DBL_MAX ? square * (1 - CAUTION) - c->beta[j] : -INFINITY);
    }
}

/* The root's focus must be set, and `values` be as for `fit_node`. */
static void fit_tree(const Cloud *c, int64_t v, int64_t start, int64_t size, double *values)
{
    fit_node(c, v, start, start + size < c->count ? start + size : c->count, values);
    if (v >= c->leaves) return;
    fit_tree(c, 2 * v, start, size / 2, values);
    fit_tree(c, 2 * v + 1, start + size / 2, size / 2, values);
}

/* At most |x - y|² - β in a node: that is its value at the focus, plus a linear function of y. */
static inline double bound_in(const Cloud *c, int64_t v, const double *x)
{
    const double *focus = node_of(c, v) + 1, *low = focus + c->axes, *high = low + c->axes;
    double bound = focus[-1], size = fabs(bound);
    if (!(size < INFINITY)) return bound;
    for (int64_t k = 0; k < c->axes; k++) {
        double off = x[k] - focus[k], y = off > 0 ? high[k] : low[k];
        bound += off * ((x[k] - y) + (focus[k] - y));
        size += fabs(off) * (fabs(x[k] - y) + fabs(focus[k] - y));
    }
    return size < INFINITY ? bound - CAUTION * size : -INFINITY;
}

typedef struct {
    double value;
    int64_t point;
} Hit;

/* One row's search. Once it has its quota, its hits are a heap with the worst on top. */
typedef struct {
    const double *x;
    double bar, blur;
    int64_t quota, room, found;
    uint32_t seed;
    Hit *hits;
} Query;

static void sift(Hit *hits, int64_t count, int64_t place, Hit hit)
{
    for (int64_t child; (child = 2 * place + 1) < count; place = child) {
        child += child + 1 < count && hits[child + 1].value > hits[child].value;
        if (!(hits[child].value > hit.value)) break;
        hits[place] = hits[child];
    }
    hits[place] = hit;
}

/* Returns 0 if there is no room. */
static inline int offer(Query *q, double value, int64_t point)
{
    Hit hit = {value + q->blur * 0x1p-24 * (double)at_random(&q->seed, 1 << 24), point};
    if (q->found == q->quota) {
        if (hit.value < q->hits->value) sift(q->hits, q->found, 0, hit);
    } else {
        if (q->found == q->room) return 0;
        q->hits[q->found++] = hit;
        if (q->found < q->quota) return 1;
        for (int64_t k = q->found / 2; k--;) sift(q->hits, q->found, k, q->hits[k]);
    }
    q->bar = lesser(q->bar, q->hits->value);
    return 1;
}

/* The more promising child comes first, so that a quota soon lowers the bar. */
VECTORIZED static int search_tree(const Cloud *c, Query *q)
{
    Hit stack[2 * 64];
    int depth = 0;
    for (stack[depth++] = (Hit){bound_in(c, 1, q->x), 1}; depth--;) {
        int64_t v = stack[depth].point, start = (v - c->leaves) * LEAF;
        if (!(stack[depth].value <= q->bar)) continue;
        if (v < c->leaves) {
            Hit left = {bound_in(c, 2 * v, q->x), 2 * v};
            Hit right = {bound_in(c, 2 * v + 1, q->x), 2 * v + 1};
            stack[depth++] = left.value < right.value ? right : left;
            stack[depth++] = left.value < right.value ? left : right;
            continue;
        }
        double values[LEAF] = {0};
        int64_t any = 0;
        for (int64_t k = 0; k < c->axes; k++) {
            const double *y = c->y + k * c->count + start, x = q->x[k];
            for (int j = 0; j < LEAF; j++) values[j] += (x - y[j]) * (x - y[j]);
        }
        for (int j = 0; j < LEAF; j++) {
            values[j] = values[j] * (1 - CAUTION) - c->beta[start + j];
            any |= values[j] <= q->bar;
        }
        for (int j = 0; any && j < LEAF; j++)
            if (values[j] <= q->bar && !offer(q, values[j], start + j)) return 0;
    }
    return 1;
}
