// Python's view of the sonar kernels; _sonar.pyi has the signatures.
//
// Callers pass contiguous, aligned arrays of the right types. Sizes are checked here.

#include "arguments.h"

DEFINE_VECTOR_PATHS

const Kernels *kernels_in_use(void) {
    return kernels;
}

// Records

static bool fields_fit(const Records *records) {
    for (size_t column = 0; column < records->columns; column++) {
        Field field = records->fields[column];
        if (field.offset < 0 || (field.width != 1 && field.width != 2 && field.width != 4) ||
            (size_t)field.offset + field.width > records->record_bytes)
            return false;
    }
    return true;
}

static PyObject *move_records(PyObject *args, bool joining) {
    BUFFER(starts);
    BUFFER(sizes);
    BUFFER(fields);
    BUFFER(source);
    BUFFER(target);
    int record_bytes, big_endian;
    if (!PyArg_ParseTuple(args, "y*y*iy*py*w*", &starts, &sizes, &record_bytes, &fields,
                          &big_endian, &source, &target))
        return NULL;
    Py_buffer *frame = joining ? &target : &source, *columns = joining ? &source : &target;
    Records records = {.record_bytes = record_bytes,
                       .columns = COUNT(fields, Field),
                       .fields = fields.buf,
                       .big_endian = big_endian};
    size_t total_bytes;
    if (record_bytes < 1 || record_bytes > MAX_RECORD_BYTES || !fields_fit(&records) ||
        !take_runs(&starts, &sizes, frame->len, &records.runs, &total_bytes))
        return misfit();
    records.count = total_bytes / record_bytes;
    if (COUNT(*columns, int32_t) != records.count * records.columns)
        return misfit();
    if (joining)
        WITHOUT_GIL(kernels->join_records(&records, columns->buf, frame->buf));
    else
        WITHOUT_GIL(kernels->split_records(&records, frame->buf, columns->buf));
    Py_RETURN_NONE;
}

static PyObject *py_split_records(PyObject *Py_UNUSED(module), PyObject *args) {
    return move_records(args, false);
}

static PyObject *py_join_records(PyObject *Py_UNUSED(module), PyObject *args) {
    return move_records(args, true);
}

// Columns

static bool column_fits(int bits, Py_buffer *weights, Py_buffer *counts, Py_buffer *lags,
                        size_t n) {
    return (bits == 8 || bits == 16 || bits == 32) && COUNT(*weights, int16_t) == COLUMN_TAPS &&
           lags->len == counts->len && counts_add_up(counts, n);
}

static PyObject *sweep_column(PyObject *args, Sweep *sweep) {
    BUFFER(weights);
    BUFFER(counts);
    BUFFER(lags);
    BUFFER(source);
    BUFFER(target);
    int predictor, bits;
    if (!PyArg_ParseTuple(args, "iy*iy*y*y*w*", &predictor, &weights, &bits, &counts, &lags,
                          &source, &target))
        return NULL;
    size_t n = COUNT(source, int32_t);
    if (predictor < NOTHING || predictor > FITTED || target.len != source.len ||
        !column_fits(bits, &weights, &counts, &lags, n))
        return misfit();
    ColumnModel model = {predictor, bits, weights.buf, counts.buf, lags.buf, COUNT(lags, int64_t)};
    WITHOUT_GIL(sweep(&model, source.buf, n, target.buf));
    Py_RETURN_NONE;
}

static PyObject *py_predict(PyObject *Py_UNUSED(module), PyObject *args) {
    return sweep_column(args, kernels->predict_column);
}

static PyObject *py_restore(PyObject *Py_UNUSED(module), PyObject *args) {
    return sweep_column(args, kernels->restore_column);
}

static PyObject *py_choose(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(counts);
    BUFFER(lags);
    BUFFER(values);
    BUFFER(weights);
    int bits;
    if (!PyArg_ParseTuple(args, "iy*y*y*w*", &bits, &counts, &lags, &values, &weights))
        return NULL;
    size_t n = COUNT(values, int32_t);
    if (n == 0 || !column_fits(bits, &weights, &counts, &lags, n))
        return misfit();
    ColumnModel model = {NOTHING, bits, weights.buf, counts.buf, lags.buf, COUNT(lags, int64_t)};
    float cost_bits = kernels->choose_predictor(&model, values.buf, n);
    return Py_BuildValue("if", model.predictor, cost_bits);
}

static PyObject *py_fit(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(rows);
    BUFFER(weights);
    int weight_bits;
    if (!PyArg_ParseTuple(args, "y*iw*", &rows, &weight_bits, &weights))
        return NULL;
    size_t taps = COUNT(weights, int16_t), n = COUNT(rows, double) / (taps + 1);
    if (taps > MAX_TAPS)
        return misfit();
    WITHOUT_GIL(kernels->fit(rows.buf, n, taps, weight_bits, weights.buf));
    Py_RETURN_NONE;
}

static PyObject *py_subtract_guides(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(first);
    BUFFER(second);
    BUFFER(residuals);
    int bits;
    if (!PyArg_ParseTuple(args, "y*y*iw*", &first, &second, &bits, &residuals))
        return NULL;
    if (first.len != residuals.len || second.len != residuals.len || bits < 1 || bits > 32)
        return misfit();
    size_t n = COUNT(residuals, int32_t);
    Guides guides = {first.buf, second.buf, bits};
    BitWriter out = open_output(guides_bound(n));
    long long saved_bits = 0;
    if (out.data)
        WITHOUT_GIL(saved_bits = kernels->subtract_guides(guides, residuals.buf, n, &out));
    return Py_BuildValue("NL", close_output(&out, out.data), saved_bits);
}

static PyObject *py_add_guides(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(payload);
    BUFFER(first);
    BUFFER(second);
    BUFFER(residuals);
    if (!PyArg_ParseTuple(args, "y*y*y*w*", &payload, &first, &second, &residuals))
        return NULL;
    if (first.len != residuals.len || second.len != residuals.len)
        return misfit();
    Guides guides = {first.buf, second.buf, 32};
    BitReader in = reader_of(&payload);
    bool done;
    WITHOUT_GIL(done = kernels->add_guides(guides, residuals.buf, COUNT(residuals, int32_t), &in));
    return PyBool_FromLong(done);
}

static PyObject *py_distinct(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(values);
    BUFFER(distinct);
    BUFFER(indices);
    if (!PyArg_ParseTuple(args, "y*w*w*", &values, &distinct, &indices))
        return NULL;
    size_t found, most = least(COUNT(distinct, int32_t), MAX_DICTIONARY);
    if (indices.len != values.len)
        return misfit();
    WITHOUT_GIL(
        found = find_distinct(values.buf, COUNT(values, int32_t), distinct.buf, most, indices.buf));
    return PyLong_FromSize_t(found);
}

static PyObject *py_encode_residuals(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(residuals);
    if (!PyArg_ParseTuple(args, "y*", &residuals))
        return NULL;
    size_t n = COUNT(residuals, int32_t);
    BitWriter out = open_output(residuals_bound(n));
    bool done;
    WITHOUT_GIL(done = out.data &&
                       (n <= FEW_RESIDUALS ? encode_exp_golomb
                                           : kernels->encode_residuals)(residuals.buf, n, &out));
    return close_output(&out, done);
}

static PyObject *py_decode_residuals(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(payload);
    BUFFER(residuals);
    if (!PyArg_ParseTuple(args, "y*w*", &payload, &residuals))
        return NULL;
    BitReader in = reader_of(&payload);
    bool done;
    size_t n = COUNT(residuals, int32_t);
    WITHOUT_GIL(done = (n <= FEW_RESIDUALS ? decode_exp_golomb
                                           : kernels->decode_residuals)(&in, residuals.buf, n));
    return PyBool_FromLong(done);
}

// Images

typedef struct {
    Py_buffer weights, starts, counts, frame;
    int circular;
} Image;

static void release_image(Image *image) {
    PyBuffer_Release(&image->weights);
    PyBuffer_Release(&image->starts);
    PyBuffer_Release(&image->counts);
    PyBuffer_Release(&image->frame);
}

static bool take_image(const Image *image, ImageModel *model) {
    *model = (ImageModel){image->weights.buf, image->circular, .frame_bytes = image->frame.len};
    return COUNT(image->weights, int16_t) == IMAGE_TAPS &&
           take_runs(&image->starts, &image->counts, image->frame.len, &model->beams,
                     &model->samples);
}

static PyObject *py_fit_image(PyObject *Py_UNUSED(module), PyObject *args) {
    __attribute__((cleanup(release_image))) Image image = {0};
    ImageModel model;
    if (!PyArg_ParseTuple(args, "py*y*y*w*", &image.circular, &image.starts, &image.counts,
                          &image.frame, &image.weights))
        return NULL;
    if (!take_image(&image, &model))
        return misfit();
    bool done;
    WITHOUT_GIL(done = kernels->fit_image(&model, image.frame.buf, image.weights.buf));
    return done ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_encode_image(PyObject *Py_UNUSED(module), PyObject *args) {
    __attribute__((cleanup(release_image))) Image image = {0};
    ImageModel model;
    if (!PyArg_ParseTuple(args, "y*py*y*y*", &image.weights, &image.circular, &image.starts,
                          &image.counts, &image.frame))
        return NULL;
    if (!take_image(&image, &model))
        return misfit();
    BitWriter out = open_output(image_bound(model.samples));
    bool done;
    WITHOUT_GIL(done = out.data && kernels->encode_image(&model, image.frame.buf, &out));
    return close_output(&out, done);
}

static PyObject *py_decode_image(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(payload);
    __attribute__((cleanup(release_image))) Image image = {0};
    ImageModel model;
    if (!PyArg_ParseTuple(args, "y*y*py*y*w*", &payload, &image.weights, &image.circular,
                          &image.starts, &image.counts, &image.frame))
        return NULL;
    if (!take_image(&image, &model))
        return misfit();
    BitReader in = reader_of(&payload);
    bool done;
    WITHOUT_GIL(done = kernels->decode_image(&model, &in, image.frame.buf));
    return PyBool_FromLong(done);
}

// Waves

typedef struct {
    Py_buffer weights, floats, scales, residuals;
    int fraction_bits;
} Wave;

static void release_wave(Wave *wave) {
    PyBuffer_Release(&wave->weights);
    PyBuffer_Release(&wave->floats);
    PyBuffer_Release(&wave->scales);
    PyBuffer_Release(&wave->residuals);
}

static bool wave_fits(const Wave *wave) {
    size_t n = COUNT(wave->floats, uint16_t);
    return COUNT(wave->weights, int16_t) == WAVE_PHASES * WAVE_TAPS && wave->fraction_bits >= 7 &&
           wave->fraction_bits <= 10 && COUNT(wave->residuals, int32_t) == n &&
           n % (WAVE_LANES * WAVE_BLOCK) == 0 && COUNT(wave->scales, int32_t) == n / WAVE_BLOCK;
}

static PyObject *py_split_wave(PyObject *Py_UNUSED(module), PyObject *args) {
    __attribute__((cleanup(release_wave))) Wave wave = {0};
    if (!PyArg_ParseTuple(args, "y*iy*w*w*", &wave.weights, &wave.fraction_bits, &wave.floats,
                          &wave.scales, &wave.residuals))
        return NULL;
    if (!wave_fits(&wave))
        return misfit();
    WaveModel model = {wave.weights.buf, wave.fraction_bits};
    size_t n = COUNT(wave.floats, uint16_t);
    BitWriter out = open_output(wave_bound(n));
    bool done;
    WITHOUT_GIL(done = out.data && kernels->split_wave(model, wave.floats.buf, n, wave.scales.buf,
                                                       wave.residuals.buf, &out));
    return close_output(&out, done);
}

static PyObject *py_join_wave(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(rest);
    __attribute__((cleanup(release_wave))) Wave wave = {0};
    if (!PyArg_ParseTuple(args, "y*y*iy*y*w*", &rest, &wave.weights, &wave.fraction_bits,
                          &wave.scales, &wave.residuals, &wave.floats))
        return NULL;
    if (!wave_fits(&wave))
        return misfit();
    WaveModel model = {wave.weights.buf, wave.fraction_bits};
    BitReader in = reader_of(&rest);
    bool done;
    WITHOUT_GIL(done = kernels->join_wave(model, wave.scales.buf, wave.residuals.buf, &in,
                                          COUNT(wave.floats, uint16_t), wave.floats.buf));
    return PyBool_FromLong(done);
}

static PyMethodDef methods[] = {
    METHOD(paths),
    METHOD(use_path),
    METHOD(gather),
    METHOD(scatter),
    METHOD(sums),
    METHOD(peek),
    METHOD(toggle),
    METHOD(walk),
    METHOD(split_records),
    METHOD(join_records),
    METHOD(choose),
    METHOD(fit),
    METHOD(predict),
    METHOD(restore),
    METHOD(subtract_guides),
    METHOD(add_guides),
    METHOD(distinct),
    METHOD(encode_residuals),
    METHOD(decode_residuals),
    METHOD(fit_image),
    METHOD(encode_image),
    METHOD(decode_image),
    METHOD(split_wave),
    METHOD(join_wave),
    METHOD(encode_learned),
    METHOD(decode_learned),
    METHOD(predict_beams),
    METHOD(restore_beams),
    METHOD(flip_alternate),
    METHOD(encode_huffman),
    METHOD(decode_huffman),
    {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_sonar", .m_methods = methods};

PyMODINIT_FUNC PyInit__sonar(void) {
    if (!kernels)
        find_paths();
    return PyModuleDef_Init(&definition);
}
