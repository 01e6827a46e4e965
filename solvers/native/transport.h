/* The network simplex of solvers/auto/simplex/, whole, for a balanced problem on a stored matrix.
 *
 * On a small problem the work between the pivots would take far longer in NumPy than they do.
 * Potentials have two floats' precision, so costs of a wider range are left to that package.
 */
#include "masses.h"

/* Idle pairs that the working set keeps between passes, for each point. */
#define KEPT 3
/* As in basis.py. */
#define BLOCK 0.75
#define TOLERANCE 0x1p-50
#define HEADROOM 10
#define LEAST_GAIN 64
/* Potentials err by less than this share of the penalty, so a smaller gain means nothing. */
#define NOISE 0x1p-90
/* The largest ratio of two costs at which that noise is far under the smaller one. */
#define COST_RANGE 0x1p48
/* A cost over this many times the least may be a big M, whose last bits must hide nothing. */
#define ORDINARY 0x1p20
/* A solve that takes more passes than this needs the larger working sets of method.py. */
#define MOST_PASSES 150

typedef struct {
    int32_t tail, head;
    double cost, reduced;
} Arc;

typedef struct {
    Masses masses;
    Tree tree;
    Arcs arcs;
    Arc *known, *gathered; /* the working set, and room to gather the next */
    int32_t *tails, *heads, *chosen;
    int64_t *costs, parts, cursor, passes;
    double *limbs, *above, *ranked; /* α and β as two floats each; as one; scratch */
    word *limit, *spare;
    double penalty;
    Tolerance tolerance;
    uint32_t seed;
} Transport;

static inline double potential(const Transport *s, const Answer *p, int32_t v, int limb)
{
    return v < p->m ? s->limbs[2 * v + limb] : -s->limbs[2 * v + limb];
}

/* The potentials at which the tree's arcs have no reduced cost, and the plan's cost and shortfall. */
static void sum_paths(Transport *s, const Answer *p, Step *step)
{
    const Tree *tree = &s->tree;
    int32_t root = tree->nodes - 1;
    step->objective = step->error = 0;
    for (int32_t v = tree->next[root]; v != root; v = tree->next[v]) {
        const Arc *arc = s->known + tree->basis[v];
        double high = potential(s, p, tree->parent[v], 0), low = 0, sign = v < p->m ? 1 : -1;
        add_exactly(&high, &low, arc->tail == v ? arc->cost : -arc->cost);
        double rest = 0;
        add_exactly(&high, &rest, low + potential(s, p, tree->parent[v], 1));
        s->limbs[2 * v] = sign * high, s->limbs[2 * v + 1] = sign * rest;
        const word *flow = room(tree, v, arc->tail == v ? DOWN : UP);
        double amount = 0;
        for (int w = tree->words; w--;) amount = amount * 0x1p64 + (double)flow[w];
        if (tree->parent[v] == root) step->error += amount;
        else step->objective += amount * arc->cost;
    }
    double unit = ldexp((double)(1 / s->masses.unit), s->masses.exponent);
    step->error *= unit, step->objective *= unit;
}

static inline Arc reduced_arc(const Transport *s, const Answer *p, int32_t tail, int32_t head,
                              double cost)
{
    double high = potential(s, p, tail, 0), low = potential(s, p, tail, 1) - potential(s, p, head, 1);
    add_exactly(&high, &low, -potential(s, p, head, 0));
    return (Arc){tail, head, cost, (cost - high) - low};
}

static inline int gains(const Transport *s, const Arc *arc)
{
    return arc->reduced < -(tolerated(s->tolerance, arc->cost) + NOISE * s->penalty);
}

/* Appends the arcs that would improve the tree to `found`, and returns how many there are. */
static int64_t price_all(Transport *s, const Answer *p, Arc *found)
{
    int32_t m = (int32_t)p->m, root = s->tree.nodes - 1;
    int64_t count = 0;
    for (int32_t v = 0; v < root; v++) {
        double high = s->limbs[2 * v];
        s->above[v] = weight(p, v) > 0 ? high + TOLERANCE * fabs(high) : -INFINITY;
        found[count] = reduced_arc(s, p, v, root, 0);
        count += gains(s, found + count);
    }
    s->seed += (uint32_t)s->passes;
    Potentials alpha = {s->above, s->limbs, m, 2}, beta = {s->above + m, s->limbs + 2 * m, p->n, 2};
    price_tile(p->costs, &alpha, &beta, s->parts, s->tolerance, s->seed, s->chosen);
    for (int32_t i = 0; i < m; i++)
        for (int64_t part = 0; part < s->parts; part++) {
            int32_t j = s->chosen[i * s->parts + part];
            if (j < 0) continue;
            found[count] = reduced_arc(s, p, i, m + j, p->costs[i * p->n + j]);
            count += gains(s, found + count);
        }
    return count;
}

/* The value that would stand at `rank` if they were sorted (Hoare's selection). */
static double selected(double *values, int64_t count, int64_t rank)
{
    for (int64_t left = 0, right = count - 1; left < right;) {
        double middle = values[rank];
        int64_t i = left, j = right;
        while (i <= j) {
            while (values[i] < middle) i++;
            while (values[j] > middle) j--;
            if (i > j) break;
            double held = values[i];
            values[i++] = values[j], values[j--] = held;
        }
        if (j < rank) left = i;
        if (rank < i) right = j;
    }
    return values[rank];
}

/* Idle pairs that are ranked to find which are the best. */
#define RANKED 64

/* Appends about the best `most` idle pairs of the working set to `found`. */
static int64_t keep_idle(Transport *s, const Answer *p, Arc *found, int64_t most)
{
    int64_t idle = 0, kept = 0;
    for (int64_t k = 0; k < s->arcs.count; k++) {
        const Arc *arc = s->known + k;
        found[idle] = reduced_arc(s, p, arc->tail, arc->head, arc->cost);
        idle += s->arcs.signs[k] && arc->tail < p->m && !gains(s, found + idle);
    }
    if (idle <= most) return idle;
    for (int k = 0; k < RANKED; k++) s->ranked[k] = found[k * idle / RANKED].reduced;
    double limit = selected(s->ranked, RANKED, RANKED * most / idle);
    for (int64_t k = 0; k < idle && kept < most; k++) {
        found[kept] = found[k];
        kept += found[k].reduced <= limit;
    }
    return kept;
}

/* Prices all pairs and sets up a round of pivots, as `Basis.optimize` does. Returns 0 at the end. */
static int next_round(Transport *s, const Answer *p)
{
    int32_t root = s->tree.nodes - 1;
    Arc *arcs = s->gathered;
    int64_t found = price_all(s, p, arcs + root), count = root + found;
    if (!found) return 0;
    double worst = 0;
    for (int64_t k = root; k < count; k++) worst = lesser(arcs[k].reduced, worst);
    count += keep_idle(s, p, arcs + count, KEPT * (int64_t)root);
    /* A block of arcs from all over the problem offers better pivots than one from a few rows. */
    for (int64_t k = count - 1; k > root; k--) {
        int64_t other = root + at_random(&s->seed, k + 1 - root);
        Arc held = arcs[k];
        arcs[k] = arcs[other], arcs[other] = held;
    }
    for (int32_t v = 0; v < root; v++) arcs[v] = s->known[s->tree.basis[v]], s->tree.basis[v] = v;
    s->gathered = s->known, s->known = arcs, s->arcs.count = count;

    /* A potential is a sum of up to `root` costs, and must fit in 63 bits. */
    int bits = 59 - ilogb(root);
    double scale = ldexp(1, bits - HEADROOM - 1 - ilogb(worst)), most = ldexp(1, bits);
    for (int64_t k = 0; k < count; k++) {
        double loss = k < root ? 0 : arcs[k].reduced * scale;
        if (loss < 0 && !gains(s, arcs + k)) loss = 0;
        s->tails[k] = arcs[k].tail, s->heads[k] = arcs[k].head;
        s->arcs.signs[k] = k >= root && loss < most;
        s->costs[k] = s->arcs.signs[k] ? (int64_t)loss + (loss > 0) : 0;
    }
    memset(s->tree.potential, 0, (size_t)s->tree.nodes * sizeof(uint64_t));
    s->cursor = root;
    return 1;
}

static void guess_from_sample(const Answer *p, double *alpha, double *beta);

static int start_transport(Transport *s, const Answer *p, const Scales *scales, Memory *memory)
{
    if (scales->dearest > COST_RANGE * scales->cheapest) return 0;
    if (!count_masses(p, greater(scales->mass, scales->mass / scales->stretch), &s->masses)) return 0;
    int32_t m = (int32_t)p->m, root = (int32_t)(p->m + p->n), words = s->masses.words;
    s->parts = LANES * (p->n / (2 * m) + 1);
    /* The tree, the arcs to the root, a pass's pairs, and those of the last round. */
    size_t most = (size_t)((2 + KEPT) * (int64_t)root + m * s->parts), nodes = (size_t)root + 1;
    Tree *tree = &s->tree;
    *tree = (Tree){.nodes = root + 1, .words = words};
    int32_t *kinds;
    if (!(TAKE(s->known, 2 * most) && TAKE(s->gathered, 2 * most) && TAKE(s->tails, most) &&
          TAKE(s->heads, most) && TAKE(s->costs, most) && TAKE(s->arcs.signs, most) &&
          ZEROS(kinds, most) && TAKE(s->chosen, m * s->parts) && ZEROS(s->limbs, 2 * nodes) &&
          TAKE(s->above, nodes) && TAKE(s->ranked, RANKED) && ZEROS(s->limit, 4 * words) &&
          TAKE(tree->basis, 6 * nodes) && TAKE(tree->potential, nodes) &&
          ZEROS(tree->room, 2 * nodes * words)))
        return 0;
    tree->size = tree->basis + nodes, tree->parent = tree->size + nodes;
    tree->next = tree->parent + nodes, tree->previous = tree->next + nodes;
    tree->last = tree->previous + nodes;
    s->arcs = (Arcs){root, s->tails, s->heads, s->costs, s->arcs.signs, kinds, s->limit};
    s->spare = s->limit + words, s->limit[words - 1] = (word)1 << 63;
    s->tolerance = (Tolerance){TOLERANCE, ORDINARY * scales->cheapest};
    s->penalty = 8 * scales->dearest, s->cursor = -1, s->passes = 0, s->seed = 1;

    /* All mass starts on a detour through the root. Its price varies like a guess at β,
     * so that the first pass does not send every source to the same few. */
    least_after_rows(p, s->above, s->above + m);
    guess_from_sample(p, s->above, s->above + m);
    for (int32_t v = 0; v < root; v++) {
        int up = v < m || !(weight(p, v) > 0);
        double guess = lesser(greater(s->above[v], -s->penalty / 2), s->penalty / 2);
        s->known[v] = up ? (Arc){v, root, 0, 0} : (Arc){root, v, s->penalty + guess, 0};
        s->tails[v] = s->known[v].tail, s->heads[v] = s->known[v].head;
        s->costs[v] = s->arcs.signs[v] = 0, tree->basis[v] = v;
        count_supply(p, &s->masses, v, s->spare);
        word *free_room = room(tree, v, up ? UP : DOWN);
        memcpy(free_room, s->limit, (size_t)words * sizeof(word));
        transfer(free_room, room(tree, v, up ? DOWN : UP), s->spare, words);
    }
    plant(tree, &s->arcs);
    return 1;
}

/* One pass and its pivots, or as many of those as `*budget` allows. */
static Status step_transport(Transport *s, const Answer *p, int64_t *budget, Step *step)
{
    if (s->cursor < 0) {
        sum_paths(s, p, step);
        *budget -= p->m * p->n / LANES + 16 * s->arcs.count;
        if (!next_round(s, p)) return DONE;
        return ++s->passes < MOST_PASSES ? STEPPED : STALLED;
    }
    int64_t block = (int64_t)(BLOCK * sqrt((double)s->arcs.count)) + 8;
    s->cursor = run_pivots(&s->tree, &s->arcs, s->cursor, block, LEAST_GAIN, budget, s->spare);
    return PAUSED;
}

typedef struct {
    int64_t key;
    double amount;
} Entry;

static int by_key(const void *x, const void *y)
{
    return ((const Entry *)x)->key < ((const Entry *)y)->key ? -1 : 1;
}

static void write_transport(Transport *s, Answer *p)
{
    int32_t m = (int32_t)p->m, root = s->tree.nodes - 1, origin = 0;
    double mean = 0, mass = 0;
    Entry *entries = (Entry *)s->gathered;
    size_t used = 0;
    for (int32_t v = 0; v < root; v++) {
        const Arc *arc = s->known + s->tree.basis[v];
        entries[used].key = arc->tail * p->n + (arc->head - m);
        entries[used].amount = mass_of(&s->masses, room(&s->tree, v, v < m ? DOWN : UP));
        used += s->tree.parent[v] != root && entries[used].amount > 0;
        mean += weight(p, v) * potential(s, p, v, 0), mass += weight(p, v);
    }
    qsort(entries, used, sizeof(Entry), by_key);
    for (size_t k = 0; k < (size_t)root; k++) {
        p->keys[k] = k < used ? entries[k].key : 0;
        p->amounts[k] = k < used ? entries[k].amount : 0;
    }
    /* Any origin will do. That of the point nearest to the mean keeps whole potentials whole. */
    mean /= mass;
    for (int32_t v = 0; v < root; v++)
        if (fabs(potential(s, p, v, 0) - mean) < fabs(potential(s, p, origin, 0) - mean)) origin = v;
    for (int32_t v = 0; v < root; v++) {
        double own = -reduced_arc(s, p, v, origin, 0).reduced;
        p->alpha[v] = weight(p, v) > 0 ? (v < m ? own : -own) + 0.0 : -INFINITY;
    }
}
