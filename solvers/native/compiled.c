/* The kernel as a Python module. fallback.py documents `pivots`, `price`, `climb` and
 * `exponentiate`, auto/skimming.py `skim`, auto/searching.py the trees, and auto/stored.py the rest.
 *
 * Each call does a bounded amount of work without the GIL, so the caller sees Ctrl-C and the
 * time limit between calls.
 */
#include "stored.h"

#include <float.h>

#include "line.h"
#include "pivots.h"
#include "pricing.h"
#include "relabel.h"
#include "searching.h"
#include "skimming.h"
#include "solve.h"

#include "sampling.h"

/* The arrays of an answer that a solve writes. */
#define WRITTEN "y*y*y*w*w*w*"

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
    int64_t left = budget;
    cursor = run_pivots(&tree, &arcs, cursor, block, least, &left, memory);
    for (int32_t k = 0, v = tree.nodes - 1; k < nodes; k++, v = tree.next[v]) order[k] = v;
    Py_END_ALLOW_THREADS
    free(memory);
    return finish(b, BUFFERS, PyLong_FromLongLong(cursor));
}

static PyObject *price(PyObject *self, PyObject *args)
{
    enum { COSTS, ALPHA, ALPHA_LIMBS, BETA, BETA_LIMBS, CHOSEN, BUFFERS };
    Py_buffer b[BUFFERS];
    Tolerance tolerance;
    unsigned int seed;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*w*(dd)I", b + COSTS, b + ALPHA, b + ALPHA_LIMBS, b + BETA,
                          b + BETA_LIMBS, b + CHOSEN, &tolerance.share, &tolerance.ordinary, &seed))
        return NULL;
    Py_ssize_t m = ITEMS(b[ALPHA], double), n = ITEMS(b[BETA], double);
    Py_ssize_t width = m ? ITEMS(b[ALPHA_LIMBS], double) / m : 0;
    Py_ssize_t parts = m ? ITEMS(b[CHOSEN], int32_t) / m : 0;
    if (ITEMS(b[COSTS], double) != m * n || ITEMS(b[BETA_LIMBS], double) != n * width || parts % LANES)
        return finish(b, BUFFERS, mismatch());
    Potentials alpha = {b[ALPHA].buf, b[ALPHA_LIMBS].buf, m, width};
    Potentials beta = {b[BETA].buf, b[BETA_LIMBS].buf, n, width};
    Py_BEGIN_ALLOW_THREADS
    price_tile(b[COSTS].buf, &alpha, &beta, parts, tolerance, seed, b[CHOSEN].buf);
    Py_END_ALLOW_THREADS
    return finish(b, BUFFERS, Py_NewRef(Py_None));
}

static PyObject *climb_line(PyObject *self, PyObject *args)
{
    enum { X, SUPPLIES, Y, DEMANDS, STEPS, LIMBS, BUFFERS };
    Py_buffer b[BUFFERS];
    double stretch, power;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*y*y*ddw*w*", b + X, b + SUPPLIES, b + Y, b + DEMANDS, &stretch,
                          &power, b + STEPS, b + LIMBS))
        return NULL;
    Py_ssize_t m = ITEMS(b[X], double), n = ITEMS(b[Y], double);
    if (!m || !n || b[SUPPLIES].len != b[X].len || b[DEMANDS].len != b[Y].len ||
        b[STEPS].len != m + n - 2 || ITEMS(b[LIMBS], Double) != m + n)
        return finish(b, BUFFERS, mismatch());
    Py_BEGIN_ALLOW_THREADS
    climb(b[X].buf, b[SUPPLIES].buf, m, b[Y].buf, b[DEMANDS].buf, n, stretch, power, b[STEPS].buf,
          b[LIMBS].buf);
    Py_END_ALLOW_THREADS
    return finish(b, BUFFERS, Py_NewRef(Py_None));
}

static PyObject *skim(PyObject *self, PyObject *args)
{
    enum { MATRIX, ALPHA, BETA, SHIFTS, FLOORS, FOUND, BUFFERS };
    Py_buffer b[BUFFERS];
    int64_t found;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*y*y*w*w*", b + MATRIX, b + ALPHA, b + BETA, b + SHIFTS,
                          b + FLOORS, b + FOUND))
        return NULL;
    Py_ssize_t m = ITEMS(b[ALPHA], double), n = ITEMS(b[BETA], double), runs = (n + LANES - 1) / LANES;
    if (ITEMS(b[MATRIX], double) != m * n || ITEMS(b[SHIFTS], double) != runs ||
        ITEMS(b[FLOORS], float) != m * runs)
        return finish(b, BUFFERS, mismatch());
    Py_BEGIN_ALLOW_THREADS
    found = skim_rows(b[MATRIX].buf, b[ALPHA].buf, m, b[BETA].buf, n, b[SHIFTS].buf, b[FLOORS].buf,
                      b[FOUND].buf, ITEMS(b[FOUND], int64_t));
    Py_END_ALLOW_THREADS
    return finish(b, BUFFERS, PyLong_FromLongLong(found));
}

/* From the buffers of the coordinates, the potentials and the nodes. Returns 0 if they disagree. */
static int cloud_of(Py_buffer *b, Cloud *c)
{
    int64_t count = ITEMS(b[1], double), axes = count ? ITEMS(b[0], double) / count : 0;
    *c = (Cloud){count, axes, ITEMS(b[2], double) / (2 + 6 * axes), b[0].buf, b[1].buf, b[2].buf};
    return axes && !(count % LEAF) && !(c->leaves & (c->leaves - 1)) && c->leaves * LEAF >= count;
}

static PyObject *fit(PyObject *self, PyObject *args)
{
    enum { VALUES = 3, BUFFERS };
    Py_buffer b[BUFFERS];
    Cloud cloud;
    (void)self;
    if (!PyArg_ParseTuple(args, "(y*y*w*)w*", b, b + 1, b + 2, b + VALUES)) return NULL;
    if (!cloud_of(b, &cloud) || ITEMS(b[VALUES], double) != cloud.count)
        return finish(b, BUFFERS, mismatch());
    Py_BEGIN_ALLOW_THREADS
    fit_tree(&cloud, 1, 0, cloud.leaves * LEAF, b[VALUES].buf);
    Py_END_ALLOW_THREADS
    return finish(b, BUFFERS, Py_NewRef(Py_None));
}

static PyObject *search(PyObject *self, PyObject *args)
{
    enum { X = 3, BARS, COUNTS, HITS, BUFFERS };
    Py_buffer b[BUFFERS];
    Cloud cloud;
    Query q;
    (void)self;
    if (!PyArg_ParseTuple(args, "(y*y*y*)y*y*dIw*w*", b, b + 1, b + 2, b + X, b + BARS, &q.blur,
                          &q.seed, b + COUNTS, b + HITS))
        return NULL;
    int64_t m = ITEMS(b[BARS], double), i = 0, *counts = b[COUNTS].buf;
    if (!cloud_of(b, &cloud) || ITEMS(b[X], double) != m * cloud.axes || b[COUNTS].len != b[BARS].len)
        return finish(b, BUFFERS, mismatch());
    Py_BEGIN_ALLOW_THREADS
    for (q.hits = b[HITS].buf, q.room = ITEMS(b[HITS], Hit); i < m; i++) {
        q.x = (double *)b[X].buf + i * cloud.axes, q.bar = ((double *)b[BARS].buf)[i];
        q.quota = counts[i], q.found = 0;
        if (q.quota > 0 && q.bar > -INFINITY && !search_tree(&cloud, &q)) break;
        counts[i] = q.found, q.hits += q.found, q.room -= q.found;
    }
    Py_END_ALLOW_THREADS
    return finish(b, BUFFERS, PyLong_FromLongLong(i));
}

static PyObject *exponentiate(PyObject *self, PyObject *args)
{
    enum { MATRIX, SHIFTS, TOPS, SUMS, BUFFERS };
    Py_buffer b[BUFFERS];
    double rate, floor;
    (void)self;
    if (!PyArg_ParseTuple(args, "w*y*ddw*w*", b + MATRIX, b + SHIFTS, &rate, &floor, b + TOPS, b + SUMS))
        return NULL;
    Py_ssize_t m = ITEMS(b[TOPS], double), n = ITEMS(b[SHIFTS], double);
    if (ITEMS(b[MATRIX], double) != m * n || b[SUMS].len != b[TOPS].len)
        return finish(b, BUFFERS, mismatch());
    Py_BEGIN_ALLOW_THREADS
    exponentiate_rows(b[MATRIX].buf, m, b[SHIFTS].buf, n, rate, floor, b[TOPS].buf, b[SUMS].buf);
    Py_END_ALLOW_THREADS
    return finish(b, BUFFERS, Py_NewRef(Py_None));
}

static PyObject *relabel(PyObject *self, PyObject *args)
{
    enum { ROWS, COLS, STARTS, BY_COL, COL_STARTS, PRICES, FLOWS, EXCESS, DUALS, BUFFERS };
    Py_buffer b[BUFFERS];
    double epsilon;
    long long budget;
    int unfinished = 0;
    (void)self;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*y*w*w*w*dL", b + ROWS, b + COLS, b + STARTS, b + BY_COL,
                          b + COL_STARTS, b + PRICES, b + FLOWS, b + EXCESS, b + DUALS, &epsilon,
                          &budget))
        return NULL;
    Py_ssize_t m = ITEMS(b[STARTS], int32_t) - 1, nodes = ITEMS(b[DUALS], double);
    if (ITEMS(b[COL_STARTS], int32_t) != nodes - m + 1 || b[EXCESS].len != b[DUALS].len ||
        b[COLS].len != b[ROWS].len || b[BY_COL].len != b[ROWS].len ||
        b[PRICES].len != 2 * b[ROWS].len || b[FLOWS].len != b[PRICES].len)
        return finish(b, BUFFERS, mismatch());
    size_t size = (size_t)nodes + 1;
    int32_t *work = malloc((5 * size + FARTHEST) * sizeof(int32_t));
    if (!work) return finish(b, BUFFERS, PyErr_NoMemory());
    Flow flow = {(int32_t)m, (int32_t)nodes, b[ROWS].buf, b[COLS].buf, b[STARTS].buf, b[BY_COL].buf,
                 b[COL_STARTS].buf, b[PRICES].buf, b[FLOWS].buf, b[EXCESS].buf, b[DUALS].buf, epsilon,
                 work, work + size, work + 2 * size, work + 3 * size, work + 4 * size, work + 5 * size};
    Py_BEGIN_ALLOW_THREADS
    if (epsilon > 0) unfinished = place_excess(&flow, budget);
    else break_cycles(&flow);
    Py_END_ALLOW_THREADS
    free(work);
    return finish(b, BUFFERS, PyBool_FromLong(unfinished));
}

typedef struct {
    Answer answer;
    Solve solve;
} Held;

static void release(PyObject *capsule)
{
    Held *held = PyCapsule_GetPointer(capsule, "solve");
    free_all(&held->solve.memory);
    release_answer(&held->answer);
    free(held);
}

static PyObject *start(PyObject *self, PyObject *args)
{
    PyObject *arrays;
    double gamma;
    int taken, warm;
    (void)self;
    if (!PyArg_ParseTuple(args, "O!dp", &PyTuple_Type, &arrays, &gamma, &warm)) return NULL;
    Held *held = malloc(sizeof(Held));
    if (!held) return PyErr_NoMemory();
    if (!hold_answer(&held->answer, arrays, WRITTEN, gamma)) return free(held), NULL;
    Py_BEGIN_ALLOW_THREADS
    taken = start_solve(&held->solve, &held->answer, warm);
    Py_END_ALLOW_THREADS
    PyObject *capsule = PyCapsule_New(held, "solve", release);
    if (taken || !capsule) return capsule;
    Py_DECREF(capsule);
    Py_RETURN_NONE;
}

static PyObject *advance(PyObject *self, PyObject *args)
{
    PyObject *capsule;
    Py_buffer trail;
    long long budget;
    double elapsed;
    Status status;
    (void)self;
    if (!PyArg_ParseTuple(args, "OLw*d", &capsule, &budget, &trail, &elapsed)) return NULL;
    Held *held = PyCapsule_GetPointer(capsule, "solve");
    if (!held) return finish(&trail, 1, NULL);
    int64_t steps = ITEMS(trail, Step);
    Py_BEGIN_ALLOW_THREADS
    status = advance_solve(&held->solve, budget, elapsed, trail.buf, &steps);
    Py_END_ALLOW_THREADS
    return finish(&trail, 1, Py_BuildValue("Lii", (long long)steps, status >= DONE, status == DONE));
}

static PyObject *write_answer(PyObject *self, PyObject *capsule)
{
    Held *held = PyCapsule_GetPointer(capsule, "solve");
    (void)self;
    if (!held) return NULL;
    Py_BEGIN_ALLOW_THREADS
    write_solve(&held->solve);
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

static PyObject *solve_all(PyObject *self, PyObject *args)
{
    PyObject *list;
    Py_buffer ends;
    double gamma;
    long long most;
    (void)self;
    if (!PyArg_ParseTuple(args, "O!dLw*", &PyList_Type, &list, &gamma, &most, &ends)) return NULL;
    Py_ssize_t count = PyList_Size(list);
    if (ITEMS(ends, int64_t) != count) return finish(&ends, 1, mismatch());
    Answer *answers = hold_answers(list, WRITTEN, gamma);
    if (!answers) return finish(&ends, 1, NULL);
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t k = 0; k < count; k++) ((int64_t *)ends.buf)[k] = solve_whole(answers + k, most);
    Py_END_ALLOW_THREADS
    release_answers(answers, count);
    return finish(&ends, 1, Py_NewRef(Py_None));
}

static PyMethodDef functions[] = {
    {"climb", climb_line, METH_VARARGS, "Match the running sums of two sorted sides."},
    {"exponentiate", exponentiate, METH_VARARGS, "Turn rows of costs into rows of a kernel."},
    {"relabel", relabel, METH_VARARGS, "Push and relabel, or with ε = 0 break the flow's cycles."},
    {"fit_tree", fit, METH_VARARGS, "Give each node of a k-d tree its focus, floor and box."},
    {"search_tree", search, METH_VARARGS, "Turn rows' quotas into counts of hits, while those fit."},
    {"skim", skim, METH_VARARGS, "List the pairs under given potentials."},
    {"start", start, METH_VARARGS, "Begin a solve, unless the kernel does not take the problem."},
    {"advance", advance, METH_VARARGS, "Take steps until the trail is full or the budget spent."},
    {"write", write_answer, METH_O, "End a solve, and write its plan and potentials."},
    {"solve_all", solve_all, METH_VARARGS, "Solve each problem of a list to its end."},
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
