/* Pivots of the network simplex method, in integers. fallback.py is the same in NumPy.
 *
 * The basis is a strongly feasible tree: every node can send more flow to the root. The leaving
 * arc is the last that blocks the cycle, counted from its apex, which keeps the tree so and rules
 * out cycling (Cunningham, 1976).
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef __GNUC__
#define INLINED inline __attribute__((always_inline))
#else
#define INLINED inline
#endif

/* An amount of flow is `words` of these, the least significant first. */
typedef uint64_t word;

typedef struct {
    int64_t count;
    const int32_t *tails, *heads;
    const int64_t *costs;
    int8_t *signs;        /* 1 if empty, -1 if full, 0 if the arc may not enter */
    const int32_t *kinds; /* its row of `limits` */
    const word *limits;
} Arcs;

typedef struct {
    int32_t nodes, words; /* the last node is the root */
    int32_t *basis;       /* each node's arc to its parent */
    word *room;           /* how much more that arc can carry upwards, and then downwards */
    int32_t *size;        /* of each node's subtree */
    int32_t *parent, *next, *previous, *last; /* preorder, as a ring; a subtree's last node */
    uint64_t *potential;  /* only differences matter, so they may wrap around */
} Tree;

enum { UP, DOWN };

static inline word *room(const Tree *tree, int32_t node, int way)
{
    return tree->room + (2 * (size_t)node + way) * tree->words;
}

static inline int less(const word *x, const word *y, int words)
{
    int below = x[0] < y[0];
    for (int k = 1; k < words; k++) below = (x[k] < y[k]) | ((x[k] == y[k]) & below);
    return below;
}

static inline void transfer(word *restrict from, word *restrict to, const word *restrict amount,
                            int words)
{
    word borrow = 0, carry = 0;
    for (int k = 0; k < words; k++) {
        word difference = from[k] - amount[k], sum = to[k] + amount[k];
        word borrows = (from[k] < amount[k]) | (difference < borrow);
        from[k] = difference - borrow;
        to[k] = sum + carry;
        carry = (sum < amount[k]) | (to[k] < sum);
        borrow = borrows;
    }
}

static inline void link_nodes(Tree *tree, int32_t first, int32_t second)
{
    tree->next[first] = second;
    tree->previous[second] = first;
}

/* Derives the rest of the tree from `basis`. */
static void plant(Tree *tree, const Arcs *arcs)
{
    int32_t root = tree->nodes - 1, *parent = tree->parent, *last = tree->last;
    for (int32_t v = 0; v <= root; v++) {
        tree->size[v] = 1;
        last[v] = v;
        parent[v] = v == root ? -1 : arcs->tails[tree->basis[v]] + arcs->heads[tree->basis[v]] - v;
        tree->potential[v] = 0;
    }
    /* A node's chain is joined to its parent's once all its children, counted in `waiting`, are. */
    uint64_t *waiting = tree->potential;
    for (int32_t v = 0; v < root; v++) waiting[parent[v]]++;
    for (int32_t leaf = 0; leaf < root; leaf++)
        for (int32_t v = leaf; v != root && waiting[v] == 0; v = parent[v]) {
            waiting[v] = UINT64_MAX;
            waiting[parent[v]]--;
            link_nodes(tree, last[parent[v]], v);
            last[parent[v]] = last[v];
            tree->size[parent[v]] += tree->size[v];
        }
    link_nodes(tree, last[root], root);
    for (int32_t v = tree->next[root]; v != root; v = tree->next[v]) {
        int32_t arc = tree->basis[v];
        int64_t rise = arcs->tails[arc] == v ? arcs->costs[arc] : -arcs->costs[arc];
        tree->potential[v] = tree->potential[parent[v]] + (uint64_t)rise;
    }
}

/* Cuts off the subtree of `top`, turns it to hang from its node `stem`, and puts it under `hook`. */
static void regraft(Tree *tree, int32_t top, int32_t stem, int32_t hook, int32_t apex)
{
    int32_t *parent = tree->parent, *next = tree->next, *previous = tree->previous;
    int32_t *last = tree->last, *size = tree->size;
    int32_t moved = size[top], end = last[top], before = previous[top];
    for (int32_t v = parent[top]; v != apex; v = parent[v]) size[v] -= moved;
    for (int32_t v = hook; v != apex; v = parent[v]) size[v] += moved;
    for (int32_t v = parent[top]; v >= 0 && last[v] == end; v = parent[v]) last[v] = before;
    link_nodes(tree, before, next[end]);

    /* Each ancestor follows with its descendants before and after the child that it loses. */
    before = previous[stem], end = last[stem];
    int32_t after = next[end], tail = end;
    for (int32_t child = stem; child != top; child = parent[child]) {
        int32_t v = parent[child], before_v = previous[v];
        link_nodes(tree, tail, v);
        tail = before;
        if (last[v] != end) {
            link_nodes(tree, tail, after);
            tail = end = last[v];
            after = next[end];
        }
        before = before_v;
    }
    int32_t above = hook, kept = 0;
    for (int32_t v = stem; above != top;) {
        int32_t former = parent[v], below = size[v];
        parent[v] = above, last[v] = tail, size[v] = moved - kept;
        kept = below, above = v, v = former;
    }
    link_nodes(tree, tail, next[hook]);
    link_nodes(tree, hook, stem);
    for (int32_t v = hook; v >= 0 && last[v] == hook; v = parent[v]) last[v] = tail;
}

/* Brings `arc` into the basis, and returns the nodes visited. `spare` holds three amounts. */
static INLINED int64_t pivot(Tree *tree, Arcs *arcs, int32_t arc, int64_t gain, word *spare,
                             const int words)
{
    int sign = arcs->signs[arc];
    int32_t from = sign > 0 ? arcs->tails[arc] : arcs->heads[arc];
    int32_t to = arcs->tails[arc] + arcs->heads[arc] - from, *parent = tree->parent;
    const word *limit = arcs->limits + (size_t)arcs->kinds[arc] * words;
    /* Flow descends from the apex to `from`, crosses the arc, and rises from `to`. */
    const word *descending = limit, *rising = limit;
    int32_t u = from, v = to, blocks_descent = -1, blocks_rise = -1;
    int64_t work = 0;
    for (; u != v; work++)
        if (tree->size[u] < tree->size[v]) {
            if (less(room(tree, u, DOWN), descending, words))
                descending = room(tree, blocks_descent = u, DOWN);
            u = parent[u];
        } else {
            if (!less(rising, room(tree, v, UP), words)) rising = room(tree, blocks_rise = v, UP);
            v = parent[v];
        }
    int32_t apex = u;
    int rises = blocks_rise >= 0 && !less(descending, rising, words);
    int32_t top = rises ? blocks_rise : blocks_descent;
    word *amount = spare + 2 * words, any = 0;
    for (int k = 0; k < words; k++) any |= amount[k] = (rises ? rising : descending)[k];
    if (any) {
        for (u = from; u != apex; u = parent[u])
            transfer(room(tree, u, DOWN), room(tree, u, UP), amount, words);
        for (v = to; v != apex; v = parent[v])
            transfer(room(tree, v, UP), room(tree, v, DOWN), amount, words);
    }
    if (top < 0) {
        arcs->signs[arc] = (int8_t)-sign;
        return work;
    }
    int32_t leaving = tree->basis[top], stem = rises ? to : from, hook = rises ? from : to;
    arcs->signs[leaving] = (arcs->tails[leaving] == top) == rises ? -1 : 1;
    arcs->signs[arc] = 0;

    /* The arcs from the stem to the top each pass to their other end, with up and down swapped. */
    word *forward = spare + (rises ? DOWN : UP) * words, *back = spare + (rises ? UP : DOWN) * words;
    for (int k = 0; k < words; k++) forward[k] = limit[k], back[k] = 0;
    transfer(forward, back, amount, words);
    for (v = stem;; v = parent[v]) {
        int32_t former = tree->basis[v];
        tree->basis[v] = arc, arc = former;
        word *own = room(tree, v, UP);
        for (int k = 0; k < words; k++) {
            word up = own[k], down = own[words + k];
            own[k] = spare[k], own[words + k] = spare[words + k];
            spare[k] = down, spare[words + k] = up;
        }
        if (v == top) break;
    }
    regraft(tree, top, stem, hook, apex);

    /* Either side of the cut may move, so the smaller does. */
    uint64_t shift = (uint64_t)(rises ? gain : -gain);
    int32_t count = tree->size[stem];
    v = stem;
    if (count > tree->nodes - count)
        count = tree->nodes - count, shift = -shift, v = tree->next[tree->last[stem]];
    for (int32_t k = 0; k < count; k++, v = tree->next[v]) tree->potential[v] += shift;
    return work + count;
}

/* Pivots on the best arc of each block until none gains over `least`, and then returns -1; or
 * until `*budget` arcs and nodes were visited, and then returns where the search stands. */
static int64_t run_pivots(Tree *tree, Arcs *arcs, int64_t cursor, int64_t block, int64_t least,
                          int64_t *budget, word *spare)
{
    const uint64_t *potential = tree->potential;
    for (int64_t idle = 0; idle < arcs->count;) {
        if (*budget <= 0) return cursor;
        int64_t stop = cursor + block < arcs->count ? cursor + block : arcs->count;
        int64_t gain = least, best = -1;
        for (int64_t k = cursor; k < stop; k++) {
            uint64_t drop = potential[arcs->tails[k]] - potential[arcs->heads[k]];
            int64_t own = arcs->signs[k] * ((int64_t)drop - arcs->costs[k]);
            if (own > gain) gain = own, best = k;
        }
        idle += stop - cursor;
        if (best >= 0) {
            /* The usual lengths get code of their own, with no loop over the words. */
            int32_t arc = (int32_t)best;
            *budget -= idle + (tree->words == 1   ? pivot(tree, arcs, arc, gain, spare, 1)
                               : tree->words == 2 ? pivot(tree, arcs, arc, gain, spare, 2)
                               : tree->words == 3 ? pivot(tree, arcs, arc, gain, spare, 3)
                                                  : pivot(tree, arcs, arc, gain, spare, tree->words));
            idle = 0;
        }
        cursor = stop == arcs->count ? 0 : stop;
    }
    return -1;
}
