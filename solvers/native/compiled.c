/* The kernel's two functions as a Python module. fallback.py documents their arguments.
 *
 * Each call does a bounded amount of work without the GIL, so the caller sees Ctrl-C and the
 * time limit between calls.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "pivots.h"
#include "pricing.h"

#define ITEMS(buffer, type) ((buffer).len / (Py_ssize_t)sizeof(type))

static PyObject *finish(Py_buffer *buffers, int count, PyObject *result)
{
    while (count--) PyBuffer_Release(buffers + count);
    return result;
}

static PyObject *mismatch(void)
{
    PyErr_SetString(PyExc_ValueError, "The sizes of the kernel's arrays do not agree.");
    return NULL;
}

static PyObject *pivots(PyObject *self, PyObject *args)
{
    enum { TAILS, HEADS, COSTS, SIGNS, KINDS, LIMITS, BASIS, ROOM, ORDER, SIZE, BUFFERS };
    Py_buffer b[BUFFERS];
    long long cursor, block, least, budget;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*y*w*y*y*w*w*w*w*LLLL", b + TAILS, b + HEADS, b + COSTS,
                          b + SIGNS, b + KINDS, b + LIMITS, b + BASIS, b + ROOM, b + ORDER,
                          b + SIZE, &cursor, &block, &least, &budget))
        return NULL;
    Py_ssize_t count = b[SIGNS].len, nodes = ITEMS(b[ORDER], int32_t);
    Py_ssize_t words = nodes > 1 ? ITEMS(b[ROOM], word) / (2 * (nodes - 1)) : 0;
    if (words < 1 || block < 1 || cursor < 0 || cursor >= count || count > INT32_MAX ||
        ITEMS(b[TAILS], int32_t) != count || ITEMS(b[HEADS], int32_t) != count ||
        ITEMS(b[COSTS], int64_t) != count || ITEMS(b[KINDS], int32_t) != count ||
        ITEMS(b[BASIS], int32_t) != nodes - 1 || ITEMS(b[SIZE], int32_t) != nodes)
        return finish(b, BUFFERS, mismatch());
    word *memory = malloc((3 * (size_t)words + 3 * (size_t)nodes) * sizeof(word));
    if (!memory) return finish(b, BUFFERS, PyErr_NoMemory());
    int32_t *links = (int32_t *)(memory + 3 * words + nodes), *order = b[ORDER].buf;
    Arcs arcs = {count, b[TAILS].buf, b[HEADS].buf, b[COSTS].buf, b[SIGNS].buf, b[KINDS].buf,
                 b[LIMITS].buf};
    Tree tree = {(int32_t)nodes, (int32_t)words, b[BASIS].buf, b[ROOM].buf, b[SIZE].buf, links,
                 links + nodes, links + 2 * nodes, links + 3 * nodes, memory + 3 * words};
    Py_BEGIN_ALLOW_THREADS
    plant(&tree, &arcs);
    cursor = run_pivots(&tree, &arcs, cursor, block, least, budget, memory);
    for (int32_t k = 0, v = tree.nodes - 1; k < nodes; k++, v = tree.next[v]) order[k] = v;
    Py_END_ALLOW_THREADS
    free(memory);
    return finish(b, BUFFERS, PyLong_FromLongLong(cursor));
}

static PyObject *price(PyObject *self, PyObject *args)
{
    enum { COSTS, ALPHA, ALPHA_LIMBS, BETA, BETA_LIMBS, CHOSEN, BUFFERS };
    Py_buffer b[BUFFERS];
    double tolerance;
    unsigned int seed;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*w*dI", b + COSTS, b + ALPHA, b + ALPHA_LIMBS, b + BETA,
                          b + BETA_LIMBS, b + CHOSEN, &tolerance, &seed))
        return NULL;
    Py_ssize_t m = ITEMS(b[ALPHA], double), n = ITEMS(b[BETA], double);
    Py_ssize_t width = m ? ITEMS(b[ALPHA_LIMBS], double) / m : 0;
    Py_ssize_t parts = m ? ITEMS(b[CHOSEN], int32_t) / m : 0;
    if (ITEMS(b[COSTS], double) != m * n || ITEMS(b[BETA_LIMBS], double) != n * width)
        return finish(b, BUFFERS, mismatch());
    Potentials alpha = {b[ALPHA].buf, b[ALPHA_LIMBS].buf, m, width};
    Potentials beta = {b[BETA].buf, b[BETA_LIMBS].buf, n, width};
    Py_BEGIN_ALLOW_THREADS
    price_tile(b[COSTS].buf, &alpha, &beta, parts, tolerance, seed, b[CHOSEN].buf);
    Py_END_ALLOW_THREADS
    return finish(b, BUFFERS, Py_NewRef(Py_None));
}

static PyMethodDef functions[] = {
    {"pivots", pivots, METH_VARARGS, "Pivot until no arc gains, or the budget is spent."},
    {"price", price, METH_VARARGS, "Choose the pairs of a tile that gain the most."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {
    PyModuleDef_HEAD_INIT, "compiled", NULL, 0, functions, NULL, NULL, NULL, NULL,
};

PyMODINIT_FUNC PyInit_compiled(void)
{
    return PyModuleDef_Init(&module);
}
