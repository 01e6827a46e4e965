/* One phase of cost scaling (Goldberg and Tarjan, 1990) on listed pairs of a balanced problem.
 * auto/simplex/cost_scaling.py says what it is for.
 *
 * The flow stays ε-optimal: no pair has a reduced cost under -ε, and none in use has one over ε.
 */

typedef struct {
    int32_t m, nodes;
    /* The pairs in row-major order, where each source's start, and the same by columns. */
    const int32_t *rows, *cols, *starts, *by_col, *col_starts;
    const double *costs;
    int64_t *flows, *excess; /* a target's excess is what it has beyond its weight */
    double *potentials, epsilon;
    int32_t *queue, *distance, *order, *next, *previous, *buckets;
} Flow;

/* Distances are counted in ε, up to this many. */
#define FARTHEST (1 << 16)
#define SCANNED (-1)
/* All potentials are updated after one relabelling for each so many nodes. */
#define SPARSENESS 8

static inline double reduced(const Flow *f, int32_t pair)
{
    return f->costs[pair] - f->potentials[f->rows[pair]] - f->potentials[f->m + f->cols[pair]];
}

static inline void bring_nearer(Flow *f, int32_t v, int32_t level, double length)
{
    if (!(level + length < f->distance[v])) return;
    if (f->distance[v] < FARTHEST) {
        if (f->previous[v] < 0) f->buckets[f->distance[v]] = f->next[v];
        else f->next[f->previous[v]] = f->next[v];
        if (f->next[v] >= 0) f->previous[f->next[v]] = f->previous[v];
    }
    int32_t own = f->distance[v] = level + (length > 0 ? (int32_t)length : 0);
    f->previous[v] = -1, f->next[v] = f->buckets[own], f->buckets[own] = v;
    if (f->next[v] >= 0) f->previous[f->next[v]] = v;
}

/* Moves the potentials so that every excess has a path of gaining arcs to a deficit. Lists the
 * nodes from the nearest on in `order`, and returns their number: 0 if no excess has such a path. */
static int32_t update_prices(Flow *f)
{
    int32_t m = f->m, waiting = 0, count = 0, level = 0, reached = 0, *levels = f->queue;
    double rate = 1 / f->epsilon;
    for (int32_t k = 0; k < FARTHEST; k++) f->buckets[k] = -1;
    for (int32_t v = 0; v < f->nodes; v++) {
        f->distance[v] = FARTHEST, waiting += f->excess[v] > 0;
        if (f->excess[v] < 0) bring_nearer(f, v, 0, 0);
    }
    for (int32_t at = 0; at < FARTHEST && reached < waiting;) {
        int32_t v = f->buckets[at];
        if (v < 0) {
            at++;
            continue;
        }
        if ((f->buckets[at] = f->next[v]) >= 0) f->previous[f->next[v]] = -1;
        f->distance[v] = SCANNED, levels[v] = level = at;
        f->order[count++] = v, reached += f->excess[v] > 0;
        if (v < m) {
            for (int32_t pair = f->starts[v]; pair < f->starts[v + 1]; pair++)
                if (f->flows[pair]) bring_nearer(f, m + f->cols[pair], at, greater(1 - reduced(f, pair) * rate, 0));
        } else
            for (int32_t k = f->col_starts[v - m]; k < f->col_starts[v - m + 1]; k++) {
                int32_t pair = f->by_col[k], i = f->rows[pair];
                if (f->distance[i] > at) bring_nearer(f, i, at, greater(1 + reduced(f, pair) * rate, 0));
            }
    }
    if (!reached) return 0;
    /* The nodes that were not scanned count as the farthest, and stay where they are. */
    for (int32_t k = 0; k < count; k++) {
        int32_t v = f->order[k];
        f->potentials[v] += (v < m ? -1 : 1) * (level - levels[v]) * f->epsilon;
    }
    return count;
}

/* Passes on some of a node's excess, to the node that it returns. `*relabels` counts those. */
static inline int32_t push(Flow *f, int32_t v, int64_t *relabels)
{
    int32_t m = f->m, best = -1;
    double least = INFINITY, *potentials = f->potentials;
    if (v < m)
        for (int32_t pair = f->starts[v]; pair < f->starts[v + 1]; pair++) {
            double own = f->costs[pair] - potentials[m + f->cols[pair]];
            best = own < least ? pair : best, least = lesser(own, least);
        }
    else
        for (int32_t k = f->col_starts[v - m]; k < f->col_starts[v - m + 1]; k++) {
            int32_t pair = f->by_col[k];
            if (!f->flows[pair]) continue;
            double own = potentials[f->rows[pair]] - f->costs[pair];
            best = own < least ? pair : best, least = lesser(own, least);
        }
    if (best < 0) return -1;
    double sign = v < m ? 1 : -1;
    /* Relabelling before every push keeps a small excess from going round one cycle for ever. */
    *relabels += least >= sign * potentials[v];
    potentials[v] = sign * (least + f->epsilon);
    int64_t amount = v < m || f->excess[v] < f->flows[best] ? f->excess[v] : f->flows[best];
    int32_t other = v < m ? m + f->cols[best] : f->rows[best];
    f->flows[best] += v < m ? amount : -amount;
    f->excess[v] -= amount, f->excess[other] += amount;
    return other;
}

/* Returns 0 once no excess can be placed, or 1 after visiting about `budget` nodes. */
static int place_excess(Flow *f, int64_t budget)
{
    for (int32_t count; budget > 0 && (count = update_prices(f)); budget -= f->nodes) {
        /* The farthest go first, so that excesses gather on their way. */
        int32_t *queued = f->distance, head = 0, length = count;
        int64_t relabels = 0;
        memset(queued, 0, (size_t)f->nodes * sizeof(int32_t));
        for (int32_t k = 0; k < count; k++) queued[f->queue[k] = f->order[count - 1 - k]] = 1;
        for (; length && budget > 0 && SPARSENESS * relabels < f->nodes; length--, budget--) {
            int32_t v = f->queue[head], other;
            while (f->excess[v] > 0 && (other = push(f, v, &relabels)) >= 0)
                if (f->excess[other] > 0 && !queued[other]) {
                    int32_t tail = head + length++;
                    queued[f->queue[tail < f->nodes ? tail : tail - f->nodes] = other] = 1;
                }
            queued[v] = 0, head = head + 1 < f->nodes ? head + 1 : 0;
        }
    }
    return budget <= 0;
}

/* Moves flow round each cycle of pairs in use, the cheaper way, until they form a forest. */
static void break_cycles(Flow *f)
{
    enum { UNSEEN = -1, FINISHED = -2 };
    int32_t m = f->m, *depth = f->distance, *stack = f->queue, *through = f->order, *cursor = f->next;
    for (int32_t v = 0; v < f->nodes; v++) depth[v] = UNSEEN;
    for (int32_t first = 0; first < f->nodes; first++)
        for (int32_t top = -1, v = first, pair = -1; top >= 0 || depth[first] == UNSEEN;) {
            if (v >= 0) {
                stack[++top] = v, through[top] = pair, depth[v] = top;
                cursor[v] = v < m ? f->starts[v] : f->col_starts[v - m];
            }
            int32_t u = stack[top];
            v = -1;
            if (cursor[u] == (u < m ? f->starts[u + 1] : f->col_starts[u - m + 1])) {
                depth[u] = FINISHED, top--;
                continue;
            }
            pair = u < m ? cursor[u]++ : f->by_col[cursor[u]++];
            int32_t other = u < m ? m + f->cols[pair] : f->rows[pair];
            if (!f->flows[pair] || pair == through[top] || depth[other] == FINISHED) continue;
            if (depth[other] == UNSEEN) {
                v = other;
                continue;
            }
            /* Along the stack, the pairs of the cycle gain and lose by turns. */
            int32_t start = depth[other] + 1, cut = top + 1;
            double price = 0;
            int64_t amount = INT64_MAX;
            through[top + 1] = pair;
            for (int32_t k = start; k <= top + 1; k++) price += (k & 1 ? 1 : -1) * reduced(f, through[k]);
            int losing = price > 0;
            for (int32_t k = start; k <= top + 1; k++)
                if ((k & 1) == losing && f->flows[through[k]] < amount) amount = f->flows[through[cut = k]];
            for (int32_t k = start; k <= top + 1; k++) f->flows[through[k]] += (k & 1) == losing ? -amount : amount;
            while (top >= cut) depth[stack[top--]] = UNSEEN;
        }
}
