// The Python face of the audio kernels. _audio.pyi describes each function.

#if defined(__x86_64__)
#define ALL_PATHS &sse2_kernels, &portable_kernels, &avx2_kernels, &avx512_kernels
#endif

#include "module.h"

#include "floats.h"
#include "int24.h"
#include "integers.h"
#include "tables.h"

#if defined(__x86_64__)
static int path_count(void) {
    return cpu_has_sse4() ? 2 + cpu_has_avx2() + cpu_has_avx512() : 1;
}
#endif

DEFINE_VECTOR_PATHS

// Fills in the data and the length, if the buffer is a whole frame of the stated kind.
static bool open_samples(const Py_buffer *buffer, Samples *samples) {
    int bytes = samples->sample_bytes;
    if (samples->channels < 1 || samples->channels > MAX_CHANNELS ||
        (bytes != 1 && bytes != 2 && bytes != 4))
        return false;
    Py_ssize_t length = buffer->len / (samples->channels * bytes);
    samples->data = buffer->buf;
    samples->length = (int)length;
    return length >= 1 && length <= MAX_LENGTH && length * samples->channels * bytes == buffer->len;
}

static PyObject *payload_bytes(const Py_buffer *prefix, const Payload *payload) {
    size_t size = prefix->len + payload->head_bytes + payload->word_bytes;
    PyObject *result = PyBytes_FromStringAndSize(NULL, size);
    if (!result)
        return NULL;
    char *data = PyBytes_AsString(result);
    memcpy(data, prefix->buf, prefix->len);
    memcpy(data + prefix->len, payload->head, payload->head_bytes);
    memcpy(data + size - payload->word_bytes, payload->words, payload->word_bytes);
    return result;
}

static PyObject *py_encode_integers(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(buffer);
    BUFFER(prefix);
    int channels, sample_bytes, is_unsigned, max_effort;
    if (!PyArg_ParseTuple(arguments, "y*iippy*", &buffer, &channels, &sample_bytes, &is_unsigned,
                          &max_effort, &prefix))
        return NULL;
    Samples samples = {
        .channels = channels, .sample_bytes = sample_bytes, .is_unsigned = is_unsigned};
    if (!open_samples(&buffer, &samples))
        return refuse("not a frame of integer samples");
    const Kernels *path = kernels;
    Payload payload;
    Outcome outcome;
    WITHOUT_GIL(outcome = encode_integers(path, &samples, max_effort, &payload));
    PyObject *result = outcome == DONE      ? payload_bytes(&prefix, &payload)
                       : outcome == NO_ROOM ? Py_NewRef(Py_None)
                                            : PyErr_NoMemory();
    arena_close(&payload.arena);
    return result;
}

static PyObject *decode_buffer(const Py_buffer *payload, const Py_buffer *out, Samples samples) {
    if (!open_samples(out, &samples))
        return refuse("not a frame of integer samples");
    const Kernels *path = kernels;
    Outcome outcome;
    WITHOUT_GIL(outcome = decode_integers(path, payload->buf, payload->len, &samples));
    return outcome == NO_MEMORY ? PyErr_NoMemory() : PyBool_FromLong(outcome == DONE);
}

static PyObject *py_decode_integers(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(payload);
    BUFFER(out);
    int channels, sample_bytes, is_unsigned;
    if (!PyArg_ParseTuple(arguments, "y*w*iip", &payload, &out, &channels, &sample_bytes,
                          &is_unsigned))
        return NULL;
    Samples samples = {
        .channels = channels, .sample_bytes = sample_bytes, .is_unsigned = is_unsigned};
    return decode_buffer(&payload, &out, samples);
}

static bool open_floats(const Py_buffer *floats, const Py_buffer *integers, FloatChannel *channel) {
    *channel = (FloatChannel){floats->buf, integers->buf, integers->len / 4, (int)floats->itemsize};
    return (floats->itemsize == 4 || floats->itemsize == 8) && (uintptr_t)integers->buf % 4 == 0 &&
           (size_t)floats->len == channel->count * channel->float_bytes;
}

static PyObject *split_buffer(const Py_buffer *floats, const Py_buffer *integers,
                              FloatModel model) {
    FloatChannel channel;
    if (!open_floats(floats, integers, &channel) ||
        !float_model_is_valid(model, channel.float_bytes))
        return refuse("not a channel of floats with a model for it");
    uint8_t *whole = malloc(2 * floats->len + 1);
    if (!whole)
        return PyErr_NoMemory();
    BitWriter plain = {.data = whole + floats->len, .capacity = floats->len};
    Py_ssize_t whole_bytes;
    WITHOUT_GIL(whole_bytes = split_floats(&channel, model, &plain, whole) * channel.float_bytes);
    PyObject *result =
        Py_BuildValue("y#y#", plain.data, (Py_ssize_t)bytes_written(&plain), whole, whole_bytes);
    free(whole);
    return result;
}

static PyObject *py_split_floats(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(floats);
    BUFFER(integers);
    unsigned long long mantissa;
    short exponent, bits;
    if (!PyArg_ParseTuple(arguments, "y*(Khh)w*", &floats, &mantissa, &exponent, &bits, &integers))
        return NULL;
    return split_buffer(&floats, &integers, (FloatModel){mantissa, exponent, bits});
}

static PyObject *join_buffer(const Py_buffer *floats, const Py_buffer *integers, FloatModel model,
                             const Py_buffer *plain, const Py_buffer *whole) {
    FloatChannel channel;
    if (!open_floats(floats, integers, &channel))
        return refuse("not a channel of floats");
    BitReader reader = {.data = plain->buf, .size = plain->len};
    bool joined;
    WITHOUT_GIL(joined = float_model_is_valid(model, channel.float_bytes) &&
                         join_floats(&channel, model, &reader, whole->buf,
                                     whole->len / channel.float_bytes));
    return PyBool_FromLong(joined);
}

static PyObject *py_join_floats(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(integers);
    BUFFER(plain);
    BUFFER(whole);
    BUFFER(floats);
    unsigned long long mantissa;
    short exponent, bits;
    if (!PyArg_ParseTuple(arguments, "y*(Khh)y*y*w*", &integers, &mantissa, &exponent, &bits,
                          &plain, &whole, &floats))
        return NULL;
    FloatModel model = {mantissa, exponent, bits};
    return join_buffer(&floats, &integers, model, &plain, &whole);
}

typedef void Conversion(const uint8_t *in, size_t count, bool big_endian, uint8_t *out);

static PyObject *convert(PyObject *arguments, Conversion *conversion, int in_bytes, int out_bytes) {
    BUFFER(in);
    BUFFER(out);
    int big_endian;
    if (!PyArg_ParseTuple(arguments, "y*pw*", &in, &big_endian, &out))
        return NULL;
    Py_ssize_t count = in.len / in_bytes;
    bool fits = in.len == count * in_bytes && out.len == count * out_bytes;
    if (fits)
        WITHOUT_GIL(conversion(in.buf, count, big_endian, out.buf));
    return fits ? Py_NewRef(Py_None) : refuse("the buffers do not hold the same whole samples");
}

static PyObject *py_widen_int24(PyObject *Py_UNUSED(module), PyObject *arguments) {
    return convert(arguments, widen_int24, 3, 4);
}

static PyObject *py_narrow_int24(PyObject *Py_UNUSED(module), PyObject *arguments) {
    return convert(arguments, narrow_int24, 4, 3);
}

static PyMethodDef methods[] = {
    METHOD(paths),           METHOD(use_path),     METHOD(encode_integers),
    METHOD(decode_integers), METHOD(split_floats), METHOD(join_floats),
    METHOD(widen_int24),     METHOD(narrow_int24), {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "hydrovault.codecs._audio",
                                 .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__audio(void) {
    if (!kernels) {
        prepare_tables();
        find_paths();
    }
    return PyModule_Create(&definition);
}
