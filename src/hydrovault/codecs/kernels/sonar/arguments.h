// What the sonar module's files share: Python's buffers as the kernels' arguments.

#pragma once

#include "module.h"

#include "sonar.h"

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

static inline bool take_runs(const Py_buffer *starts, const Py_buffer *sizes, size_t buffer_bytes,
                             Runs *runs, size_t *total_bytes) {
    *runs = (Runs){starts->buf, sizes->buf, COUNT(*starts, int64_t)};
    return sizes->len == starts->len && runs_fit(*runs, buffer_bytes, total_bytes);
}

typedef PyObject *Method(PyObject *module, PyObject *args);

// module.c
const Kernels *kernels_in_use(void);

// module_learned.c
Method py_encode_learned, py_decode_learned;

// module_runs.c
Method py_gather, py_scatter, py_sums, py_peek, py_toggle, py_walk;

// module_papers.c
Method py_predict_beams, py_restore_beams, py_flip_alternate, py_encode_huffman, py_decode_huffman;
