// The Python face of the FLAC kernels. _flac.pyi describes each function.

#if defined(__x86_64__)
#define ALL_PATHS &portable_kernels, &avx2_kernels
#endif

#include "module.h"

#include "kernels.h"
#include "recode.h"
#include "scan.h"

#if defined(__x86_64__)
// Every processor with BMI2 has LZCNT, which not every compiler can ask about.
static int path_count(void) {
    return 1 + (cpu_has_avx2() && __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2") &&
                __builtin_cpu_supports("pclmul"));
}
#endif

DEFINE_VECTOR_PATHS

const Kernels *chosen_kernels(void) {
    return kernels;
}

enum { MAX_LENGTH = 1 << 22 };

static PyObject *failure(Outcome outcome) {
    return outcome == NO_MEMORY ? PyErr_NoMemory() : refuse("malformed");
}

static PyObject *chain_fields(const Chain *chain) {
    const Header *first = &chain->first;
    bool numbers_samples =
        first->is_variable || chain->last.number - first->number >= (uint64_t)chain->frame_count;
    return Py_BuildValue("nniiKOiiii", (Py_ssize_t)chain->start, (Py_ssize_t)chain->stop,
                         chain->frame_count, chain->sample_count, (unsigned long long)first->number,
                         numbers_samples ? Py_True : Py_False, first->block_size, first->rate_hz,
                         first->channels, first->depth);
}

static PyObject *py_find_chain(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(data);
    Py_ssize_t from, before, wasted_bytes;
    int stream_depth, max_samples;
    if (!PyArg_ParseTuple(arguments, "y*nniin", &data, &from, &before, &stream_depth, &max_samples,
                          &wasted_bytes))
        return NULL;
    bool is_valid = from >= 0 && before >= 0 && before <= data.len && stream_depth >= 0 &&
                    stream_depth <= MAX_DEPTH;
    Scanner scanner = {data.buf, data.len, stream_depth, wasted_bytes};
    Chain chain;
    bool is_found;
    WITHOUT_GIL(is_found = is_valid && find_chain(&scanner, from, before, max_samples, &chain));
    if (!is_valid)
        return refuse("not a range of the data, or not a depth");
    return Py_BuildValue("Nn", is_found ? chain_fields(&chain) : Py_NewRef(Py_None),
                         (Py_ssize_t)scanner.wasted_bytes);
}

// Fills in the data and the length, if the buffer holds whole rows of the stated kind.
static bool open_rows(const Py_buffer *buffer, Rows *rows) {
    if (rows->channels < 1 || rows->channels > MAX_CHANNELS || rows->depth < 1 ||
        rows->depth > MAX_DEPTH)
        return false;
    Py_ssize_t row_bytes = rows->channels * sample_bytes(rows->depth);
    Py_ssize_t length = buffer->len / row_bytes;
    rows->data = buffer->buf;
    rows->length = (int)length;
    return length >= 1 && length <= MAX_LENGTH && length * row_bytes == buffer->len;
}

static PyObject *split_into(const Py_buffer *frames, const Rows *rows) {
    // Choices that take more room than their frames are not worth keeping.
    size_t size = frames->len;
    uint8_t *choices = malloc(size + 1);
    if (!choices)
        return PyErr_NoMemory();
    MsbReader reader = {.data = frames->buf, .size = frames->len};
    Outcome outcome;
    WITHOUT_GIL(outcome = split_frames(reader, rows, choices, &size));
    PyObject *result = outcome == DONE      ? PyBytes_FromStringAndSize((char *)choices, size)
                       : outcome == INEXACT ? Py_NewRef(Py_None)
                                            : failure(outcome);
    free(choices);
    return result;
}

static PyObject *py_split(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(frames);
    BUFFER(samples);
    Rows rows;
    if (!PyArg_ParseTuple(arguments, "y*w*ii", &frames, &samples, &rows.channels, &rows.depth))
        return NULL;
    return open_rows(&samples, &rows) ? split_into(&frames, &rows) : failure(MALFORMED);
}

static PyObject *join_into_bytes(const Py_buffer *choices, const Rows *rows, Py_ssize_t size) {
    PyObject *frames = PyBytes_FromStringAndSize(NULL, size);
    if (!frames)
        return NULL;
    MsbWriter writer = {.data = (uint8_t *)PyBytes_AsString(frames), .size = size};
    Outcome outcome;
    WITHOUT_GIL(outcome = join_frames(choices->buf, choices->len, rows, writer));
    if (outcome == DONE)
        return frames;
    Py_DECREF(frames);
    return failure(outcome);
}

static PyObject *py_join(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(choices);
    BUFFER(samples);
    Py_ssize_t size;
    Rows rows;
    if (!PyArg_ParseTuple(arguments, "y*y*iin", &choices, &samples, &rows.channels, &rows.depth,
                          &size))
        return NULL;
    bool is_valid =
        open_rows(&samples, &rows) && choices.len > 0 && size > 0 && size <= 2 * MAX_FRAME_BYTES;
    return is_valid ? join_into_bytes(&choices, &rows, size) : failure(MALFORMED);
}

static PyMethodDef methods[] = {
    METHOD(paths), METHOD(use_path), METHOD(find_chain), METHOD(split), METHOD(join), {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "hydrovault.codecs._flac",
                                 .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__flac(void) {
    if (!kernels)
        find_paths();
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "MAX_FRAME_BYTES", MAX_FRAME_BYTES) < 0)
        Py_CLEAR(module);
    return module;
}
