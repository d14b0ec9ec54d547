// What the files that face Python share.

#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "sonar.h"

// A buffer that is released when its function returns.
#define BUFFER(name) __attribute__((cleanup(PyBuffer_Release))) Py_buffer name = {0}
#define COUNT(buffer, type) ((size_t)(buffer).len / sizeof(type))

#define WITHOUT_GIL(statement)                                                                     \
    do {                                                                                           \
        PyThreadState *thread = PyEval_SaveThread();                                               \
        statement;                                                                                 \
        PyEval_RestoreThread(thread);                                                              \
    } while (0)

static inline PyObject *misfit(void) {
    PyErr_SetString(PyExc_ValueError, "the arguments of a sonar kernel do not fit each other");
    return NULL;
}

static inline BitWriter open_output(size_t capacity) {
    return (BitWriter){.data = malloc(capacity + 1), .capacity = capacity};
}

static inline PyObject *close_output(BitWriter *out, bool done) {
    PyObject *bytes = done && !writer_overflowed(out)
                          ? PyBytes_FromStringAndSize((char *)out->data, bytes_written(out))
                          : PyErr_NoMemory();
    free(out->data);
    return bytes;
}

static inline BitReader reader_of(const Py_buffer *payload) {
    return (BitReader){.data = payload->buf, .size = payload->len};
}

static inline bool counts_add_up(const Py_buffer *counts, size_t total) {
    for (size_t i = 0; i < COUNT(*counts, int64_t); i++) {
        uint64_t count = ((const int64_t *)counts->buf)[i];
        if (count > total)
            return false;
        total -= count;
    }
    return total == 0;
}

// module_papers.c

typedef PyObject *Method(PyObject *module, PyObject *args);

Method py_predict_beams, py_restore_beams, py_flip_alternate, py_encode_huffman, py_decode_huffman;
