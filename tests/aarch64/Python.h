// Stands in for the little of Python that a module of kernels uses. host.c implements it.

#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef ptrdiff_t Py_ssize_t;
typedef struct PyObject PyObject;
typedef struct PyThreadState PyThreadState;

typedef struct {
    void *buf;
    Py_ssize_t len, itemsize;
} Py_buffer;

typedef struct {
    const char *ml_name;
    PyObject *(*ml_meth)(PyObject *module, PyObject *arguments);
    int ml_flags;
    const char *ml_doc;
} PyMethodDef;

typedef struct {
    int m_base;
    const char *m_name;
    Py_ssize_t m_size;
    PyMethodDef *m_methods;
} PyModuleDef;

#define METH_VARARGS 1
#define PyModuleDef_HEAD_INIT 0
#define PyMODINIT_FUNC PyObject *
#define PyModule_Create PyModuleDef_Init
#define Py_UNUSED(name) unused_##name __attribute__((unused))

// Objects live until their call is answered, so references need no counting.
#define Py_NewRef(object) (object)
#define Py_DECREF(object) ((void)(object))
#define Py_XDECREF Py_DECREF
#define Py_CLEAR(object) ((object) = NULL)

#define Py_None (none_object())
#define Py_True PyBool_FromLong(1)
#define Py_False PyBool_FromLong(0)
#define Py_RETURN_NONE return Py_None
#define PyExc_ValueError NULL
#define PyLong_FromLong PyLong_FromLongLong
#define PyLong_FromSize_t PyLong_FromLongLong
#define PyLong_FromSsize_t PyLong_FromLongLong

PyObject *none_object(void);
PyObject *PyBool_FromLong(long value);
PyObject *PyLong_FromLongLong(long long value);
PyObject *PyFloat_FromDouble(double value);
PyObject *PyUnicode_FromString(const char *text);
PyObject *PyBytes_FromStringAndSize(const char *data, Py_ssize_t size);
char *PyBytes_AsString(PyObject *bytes);
PyObject *PyTuple_New(Py_ssize_t count);
int PyTuple_SetItem(PyObject *tuple, Py_ssize_t place, PyObject *item);

int PyArg_ParseTuple(PyObject *arguments, const char *format, ...);
PyObject *Py_BuildValue(const char *format, ...);
void PyBuffer_Release(Py_buffer *buffer);

void PyErr_SetString(PyObject *type, const char *reason);
PyObject *PyErr_NoMemory(void);

PyThreadState *PyEval_SaveThread(void);
void PyEval_RestoreThread(PyThreadState *thread);

PyObject *PyModuleDef_Init(PyModuleDef *definition);
int PyModule_AddIntConstant(PyObject *module, const char *name, long value);
