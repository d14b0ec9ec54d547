// Python's view of the kernels that only the papers' codecs use.

#include "arguments.h"

typedef void BeamSweep(const Fans *fans, const int32_t *source, int32_t *target);

static PyObject *sweep_beams(PyObject *args, BeamSweep *sweep) {
    BUFFER(beam_counts);
    BUFFER(sample_counts);
    BUFFER(source);
    BUFFER(target);
    int rule, bits;
    if (!PyArg_ParseTuple(args, "iiy*y*y*w*", &rule, &bits, &beam_counts, &sample_counts, &source,
                          &target))
        return NULL;
    if (rule < OVERLAP || rule > ALONG || bits < 1 || bits > 32 || target.len != source.len ||
        !counts_add_up(&beam_counts, COUNT(sample_counts, int64_t)) ||
        !counts_add_up(&sample_counts, COUNT(source, int32_t)))
        return misfit();
    Fans fans = {rule, bits, beam_counts.buf, sample_counts.buf, COUNT(beam_counts, int64_t)};
    WITHOUT_GIL(sweep(&fans, source.buf, target.buf));
    Py_RETURN_NONE;
}

PyObject *py_predict_beams(PyObject *Py_UNUSED(module), PyObject *args) {
    return sweep_beams(args, predict_beams);
}

PyObject *py_restore_beams(PyObject *Py_UNUSED(module), PyObject *args) {
    return sweep_beams(args, restore_beams);
}

PyObject *py_flip_alternate(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(counts);
    BUFFER(values);
    if (!PyArg_ParseTuple(args, "y*w*", &counts, &values))
        return NULL;
    if (!counts_add_up(&counts, COUNT(values, int32_t)))
        return misfit();
    WITHOUT_GIL(flip_alternate(counts.buf, COUNT(counts, int64_t), values.buf));
    Py_RETURN_NONE;
}

PyObject *py_encode_huffman(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(lengths);
    BUFFER(symbols);
    if (!PyArg_ParseTuple(args, "y*y*", &lengths, &symbols))
        return NULL;
    Huffman code = {lengths.buf, COUNT(lengths, int32_t)};
    size_t n = COUNT(symbols, int32_t);
    BitWriter counter = {0};
    if (code.symbols > HUFFMAN_SYMBOLS || !encode_huffman(code, symbols.buf, n, &counter))
        return misfit();
    BitWriter out = open_output(bytes_written(&counter));
    bool done;
    WITHOUT_GIL(done = out.data && encode_huffman(code, symbols.buf, n, &out));
    return close_output(&out, done);
}

PyObject *py_decode_huffman(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(payload);
    BUFFER(lengths);
    BUFFER(symbols);
    if (!PyArg_ParseTuple(args, "y*y*w*", &payload, &lengths, &symbols))
        return NULL;
    Huffman code = {lengths.buf, COUNT(lengths, int32_t)};
    if (code.symbols > HUFFMAN_SYMBOLS)
        return misfit();
    BitReader in = reader_of(&payload);
    bool done;
    WITHOUT_GIL(done = decode_huffman(code, &in, symbols.buf, COUNT(symbols, int32_t)));
    return PyBool_FromLong(done);
}
