/* What the two methods for a balanced problem on a stored matrix have in common. */
#include "../../verification/native/answer.h"
#include "../../verification/native/vectors.h"

typedef enum { PAUSED, STEPPED, DONE, STALLED } Status;

/* A row of the history. */
typedef struct {
    double seconds, objective, error;
} Step;

typedef struct {
    double mass, stretch, dearest, cheapest;
} Scales;

/* Blocks of memory that are freed together. */
typedef struct {
    void *blocks[24];
    int count;
} Memory;

static void *kept_in(Memory *memory, void *block) { return memory->blocks[memory->count++] = block; }

static void free_all(Memory *memory)
{
    while (memory->count) free(memory->blocks[--memory->count]);
}

#define TAKE(array, count) (array = kept_in(memory, malloc((size_t)(count) * sizeof *(array))))
#define ZEROS(array, count) (array = kept_in(memory, calloc((size_t)(count), sizeof *(array))))

/* The sources come first, and then the targets. */
static inline double weight(const Answer *p, int64_t k) { return k < p->m ? p->a[k] : p->b[k - p->m]; }

/* Returns 0 for data that is invalid, or of a scale that the certificate does not take. */
VECTORIZED static int measure(const Answer *p, Scales *scales)
{
    double other = accurate_sum(p->b, p->n);
    scales->mass = accurate_sum(p->a, p->m), scales->stretch = scales->mass / other;
    scales->dearest = magnitudes(p->costs, p->m * p->n, &scales->cheapest);
    return are_weights(p->a, p->m) && are_weights(p->b, p->n) && in_scale(scales->mass) &&
           in_scale(other) && in_scale(scales->dearest) && (!p->gamma || in_scale(p->gamma));
}

/* Replaces α by the c-transform of β, and then β by that of α. */
VECTORIZED static void transform(const Answer *p, double *rows, double *restrict cols)
{
    for (int64_t i = 0; i < p->m; i++) rows[i] = least_difference(p->costs + i * p->n, cols, p->n);
    for (int64_t j = 0; j < p->n; j++) cols[j] = INFINITY;
    for (int64_t i = 0; i < p->m; i++) {
        const double *restrict costs = p->costs + i * p->n, least = rows[i];
        if (p->a[i] > 0)
            for (int64_t j = 0; j < p->n; j++) cols[j] = lesser(costs[j] - least, cols[j]);
    }
}

/* Each row's least cost to a target of some weight, and then each column's. */
static void least_after_rows(const Answer *p, double *rows, double *cols)
{
    for (int64_t j = 0; j < p->n; j++) cols[j] = p->b[j] > 0 ? 0 : -INFINITY;
    transform(p, rows, cols);
}
