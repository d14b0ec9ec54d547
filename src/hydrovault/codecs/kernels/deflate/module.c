// The Python face of the deflate kernels. _deflate.pyi describes each function.

#include "module.h"

#include "inflate.h"
#include "recode.h"

enum { MAX_BYTES = 1 << 26 };

static PyObject *failure(Outcome outcome) {
    return outcome == NO_MEMORY ? PyErr_NoMemory() : refuse("malformed");
}

static bool is_within(Py_ssize_t value, Py_ssize_t least, Py_ssize_t most) {
    return least <= value && value <= most;
}

static bool is_content(const Py_buffer *content, Py_ssize_t history) {
    return is_within(history, 0, WINDOW_BYTES) && is_within(content->len - history, 0, MAX_BYTES);
}

static PyObject *py_inflate(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(data);
    BUFFER(room);
    Py_ssize_t start_bit, history, enough_bytes, enough_bits;
    if (!PyArg_ParseTuple(arguments, "y*nw*nnn", &data, &start_bit, &room, &history, &enough_bytes,
                          &enough_bits))
        return NULL;
    if (!is_within(start_bit, 0, 8 * data.len) || !is_within(history, 0, room.len) ||
        enough_bytes < 0 || enough_bits < 0)
        return misfit();
    BitReader reader = {.data = data.buf, .size = data.len, .position = start_bit};
    Output output = {room.buf, history, room.len};
    Ending ending;
    WITHOUT_GIL(ending = inflate_blocks(&reader, &output, enough_bytes, enough_bits));
    return Py_BuildValue("inn", ending, (Py_ssize_t)reader.position, (Py_ssize_t)output.size);
}

static PyObject *py_split(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(data);
    BUFFER(ranges);
    BUFFER(content);
    Py_ssize_t size, history, trial_bytes;
    int level, hash_bits, may_assume;
    if (!PyArg_ParseTuple(arguments, "y*ny*y*niiin", &data, &size, &ranges, &content, &history,
                          &level, &hash_bits, &may_assume, &trial_bytes))
        return NULL;
    if (data.len > MAX_BYTES || !is_within(size, 1, data.len) || !is_content(&content, history) ||
        !is_within(level, 1, MAX_LEVEL) || !is_within(hash_bits, MIN_HASH_BITS, MAX_HASH_BITS) ||
        trial_bytes < 0)
        return misfit();
    // Corrections that take more room than their stretch are not worth keeping.
    Coder encoder = open_encoder(malloc(size), size);
    if (!encoder.output)
        return PyErr_NoMemory();
    Stretch stretch = {
        {.data = data.buf, .size = data.len}, ranges.buf, COUNT(ranges, BitRange), size};
    Outcome outcome;
    WITHOUT_GIL(outcome = split_stretch(stretch, (Content){content.buf, content.len, history},
                                        level, hash_bits, may_assume, trial_bytes, &encoder));
    PyObject *result = outcome == DONE
                           ? PyBytes_FromStringAndSize((char *)encoder.output, encoder.position)
                       : outcome == TOO_LARGE ? Py_NewRef(Py_None)
                                              : failure(outcome);
    free(encoder.output);
    return result;
}

static PyObject *py_join(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(corrections);
    BUFFER(content);
    Py_ssize_t history, size;
    if (!PyArg_ParseTuple(arguments, "y*y*nn", &corrections, &content, &history, &size))
        return NULL;
    if (!is_content(&content, history) || !is_within(size, 1, MAX_BYTES))
        return misfit();
    PyObject *data = PyBytes_FromStringAndSize(NULL, size);
    if (!data)
        return NULL;
    BitWriter writer = {.data = (uint8_t *)PyBytes_AsString(data), .capacity = size};
    Outcome outcome;
    WITHOUT_GIL(outcome = join_stretch(open_decoder(corrections.buf, corrections.len),
                                       (Content){content.buf, content.len, history}, writer));
    if (outcome == DONE)
        return data;
    Py_DECREF(data);
    return failure(outcome);
}

static PyMethodDef methods[] = {
    METHOD(inflate),
    METHOD(split),
    METHOD(join),
    {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "hydrovault.codecs._deflate",
                                 .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__deflate(void) {
    return PyModule_Create(&definition);
}
