/* The certificate of balanced problems as a Python module. stored.py documents it. */
#include "bounds.h"
#include "yardstick.h"

enum { LOWER, UPPER, GAP, RELATIVE_GAP, PLAN_ERROR, LEAST_GAP, VALUE, LINEAR, IMBALANCE, STRETCH,
       FIGURES };

static void judge(const Answer *p, double cost_error, double *figures)
{
    Bounds bounds;
    double *work = calloc(6 * (size_t)(p->m + p->n), sizeof(double));
    for (int k = 0; k < FIGURES; k++) figures[k] = NAN;
    if (work && enclose(p, cost_error, work, &bounds)) {
        double gap = figures[GAP] = nextafter(bounds.upper - bounds.lower, INFINITY);
        figures[LOWER] = bounds.lower, figures[UPPER] = bounds.upper;
        figures[RELATIVE_GAP] = relative_gap(p, &bounds, gap, work, figures + LEAST_GAP);
        /* Pinsker's inequality holds for the feasible plan. */
        if (p->gamma)
            figures[PLAN_ERROR] =
                (sqrt(2 * gap / p->gamma * bounds.mass) + bounds.distance) * (1 + 8 * U);
        figures[VALUE] = bounds.value, figures[LINEAR] = bounds.linear;
        figures[IMBALANCE] = bounds.imbalance, figures[STRETCH] = bounds.stretch;
    }
    free(work);
}

static PyObject *certify(PyObject *self, PyObject *args)
{
    PyObject *list;
    Py_buffer figures;
    double gamma, cost_error;
    (void)self;
    if (!PyArg_ParseTuple(args, "O!ddw*", &PyList_Type, &list, &gamma, &cost_error, &figures))
        return NULL;
    Py_ssize_t count = PyList_Size(list);
    Answer *answers = NULL;
    if (ITEMS(figures, double) != count * FIGURES)
        PyErr_SetString(PyExc_ValueError, "The sizes of the kernel's arrays do not agree.");
    else if ((answers = hold_answers(list, "y*y*y*y*y*y*", gamma))) {
        Py_BEGIN_ALLOW_THREADS
        for (Py_ssize_t k = 0; k < count; k++)
            judge(answers + k, cost_error, (double *)figures.buf + k * FIGURES);
        Py_END_ALLOW_THREADS
        release_answers(answers, count);
    }
    PyBuffer_Release(&figures);
    return answers ? Py_NewRef(Py_None) : NULL;
}

static PyObject *exp_of(PyObject *self, PyObject *number)
{
    double x = PyFloat_AsDouble(number);
    (void)self;
    return PyErr_Occurred() ? NULL : PyFloat_FromDouble(exponential(x));
}

static PyMethodDef functions[] = {
    {"certify", certify, METH_VARARGS, "Bound the optimum of each problem by its answer."},
    {"exponential", exp_of, METH_O, "The exponential function that the bounds use."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {
    PyModuleDef_HEAD_INIT, "compiled", NULL, 0, functions, NULL, NULL, NULL, NULL,
};

PyMODINIT_FUNC PyInit_compiled(void)
{
    return PyModuleDef_Init(&module);
}
