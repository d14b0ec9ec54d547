// What the files that face Python share. Include it first, as Python.h must be.

#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <stdlib.h>

#include "cpu.h"

// A buffer that is released when its function returns.
#define BUFFER(name) __attribute__((cleanup(PyBuffer_Release))) Py_buffer name = {0}
#define COUNT(buffer, Type) ((size_t)(buffer).len / sizeof(Type))

#define WITHOUT_GIL(...)                                                                           \
    do {                                                                                           \
        PyThreadState *thread = PyEval_SaveThread();                                               \
        __VA_ARGS__;                                                                               \
        PyEval_RestoreThread(thread);                                                              \
    } while (0)

// A row of a module's table, for the function py_<name>.
#define METHOD(name) {#name, py_##name, METH_VARARGS, NULL}

static inline PyObject *refuse(const char *reason) {
    PyErr_SetString(PyExc_ValueError, reason);
    return NULL;
}

static inline PyObject *misfit(void) {
    return refuse("a kernel's arguments do not fit together");
}

// For a module whose `Kernels` are compiled once for each instruction set. It defines `kernels`,
// the set in use, the methods `paths` and `use_path`, and `find_paths`, to call once at import.
#define DEFINE_VECTOR_PATHS                                                                        \
    static const Kernels *paths[] = {ALL_PATHS}, *kernels;                                         \
                                                                                                   \
    static void find_paths(void) {                                                                 \
        for (int index = 0; index < path_count(); index++)                                         \
            (kernels = paths[index])->prepare();                                                   \
    }                                                                                              \
                                                                                                   \
    static PyObject *py_paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(arguments)) {       \
        PyObject *names = PyTuple_New(path_count());                                               \
        for (int index = 0; names && index < path_count(); index++) {                              \
            PyObject *name = PyUnicode_FromString(paths[index]->name);                             \
            if (!name || PyTuple_SetItem(names, index, name) < 0)                                  \
                Py_CLEAR(names);                                                                   \
        }                                                                                          \
        return names;                                                                              \
    }                                                                                              \
                                                                                                   \
    static PyObject *py_use_path(PyObject *Py_UNUSED(module), PyObject *arguments) {               \
        const char *name, *previous = kernels->name;                                               \
        if (!PyArg_ParseTuple(arguments, "s", &name))                                              \
            return NULL;                                                                           \
        for (int index = 0; index < path_count(); index++)                                         \
            if (strcmp(paths[index]->name, name) == 0) {                                           \
                kernels = paths[index];                                                            \
                return PyUnicode_FromString(previous);                                             \
            }                                                                                      \
        return refuse("this processor has no such vector path");                                   \
    }

// The paths, slowest first, and how many of them this processor can run.
#if defined(ALL_PATHS) // The module has others, and its own path_count.
#elif defined(__x86_64__)
#define ALL_PATHS &portable_kernels, &avx2_kernels, &avx512_kernels
static inline int path_count(void) {
    return 1 + cpu_has_avx2() + cpu_has_avx512();
}
#else
#define ALL_PATHS &portable_kernels
static inline int path_count(void) {
    return 1;
}
#endif
