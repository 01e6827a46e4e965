/* A balanced problem on a stored matrix, with an answer to it, as Python hands them over. */
#ifndef ANSWER_H
#define ANSWER_H
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>

#define ITEMS(buffer, type) ((buffer).len / (Py_ssize_t)sizeof(type))

/* Masses, costs and γ lie between this and its reciprocal, so that no bound over- or underflows. */
#define LEAST_SCALE 1e-40
/* With at most this many points, (points·u)² is under u/32. */
#define MOST_POINTS (1 << 24)

enum { A, B, COSTS, POTENTIALS, AMOUNTS, KEYS, ARRAYS };

typedef struct {
    int64_t m, n;
    const double *a, *b, *costs;
    double gamma; /* of the entropy, or 0 */
    double *alpha, *beta;
    /* Under entropy the whole plan, and else `entries` amounts on the pairs with these `keys`. */
    double *amounts;
    int64_t *keys, entries;
    Py_buffer buffers[ARRAYS];
} Answer;

static void release_answer(Answer *answer)
{
    for (int k = 0; k < ARRAYS; k++) PyBuffer_Release(answer->buffers + k);
}

/* Reads a tuple of the six arrays. `format` says which of them are written. */
static int hold_answer(Answer *answer, PyObject *arrays, const char *format, double gamma)
{
    Py_buffer *b = answer->buffers;
    if (!PyArg_ParseTuple(arrays, format, b + A, b + B, b + COSTS, b + POTENTIALS, b + AMOUNTS,
                          b + KEYS))
        return 0;
    int64_t m = answer->m = ITEMS(b[A], double), n = answer->n = ITEMS(b[B], double);
    answer->a = b[A].buf, answer->b = b[B].buf, answer->costs = b[COSTS].buf;
    answer->gamma = gamma, answer->alpha = b[POTENTIALS].buf, answer->beta = answer->alpha + m;
    answer->amounts = b[AMOUNTS].buf, answer->keys = b[KEYS].buf;
    answer->entries = ITEMS(b[KEYS], int64_t);
    if (m && n && m + n <= MOST_POINTS && ITEMS(b[COSTS], double) == m * n &&
        ITEMS(b[POTENTIALS], double) == m + n && answer->entries == (gamma ? 0 : m + n) &&
        ITEMS(b[AMOUNTS], double) == (gamma ? m * n : m + n))
        return 1;
    release_answer(answer);
    PyErr_SetString(PyExc_ValueError, "The sizes of the kernel's arrays do not agree.");
    return 0;
}

static void release_answers(Answer *answers, Py_ssize_t count)
{
    while (count--) release_answer(answers + count);
    free(answers);
}

/* The same for a list of such tuples. Returns NULL after an error. */
static Answer *hold_answers(PyObject *list, const char *format, double gamma)
{
    Py_ssize_t count = PyList_Size(list);
    Answer *answers = malloc((size_t)(count + 1) * sizeof(Answer));
    if (!answers) return (Answer *)PyErr_NoMemory();
    for (Py_ssize_t k = 0; k < count; k++)
        if (!hold_answer(answers + k, PyList_GetItem(list, k), format, gamma)) {
            release_answers(answers, k);
            return NULL;
        }
    return answers;
}

static inline int in_scale(double x) { return x >= LEAST_SCALE && x <= 1 / LEAST_SCALE; }

/* Whether no weight is negative or NaN. */
static inline int are_weights(const double *x, int64_t count)
{
    int fine = 1;
    for (int64_t k = 0; k < count; k++) fine &= x[k] >= 0;
    return fine;
}
#endif
