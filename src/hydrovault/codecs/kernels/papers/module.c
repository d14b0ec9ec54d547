// The Python face of the papers' kernels. _papers.pyi describes each function.
//
// Every size and setting is checked here, so that no argument can lead a kernel out of bounds.

#include "module.h"

#include "crc16.h"
#include "papers.h"

// CRC-16/CCITT-FALSE, which guards X3 frames.
enum { CRC_POLYNOMIAL = 0x1021, CRC_START = 0xFFFF };
static Crc16 crc_tables;

static bool within(int64_t value, int64_t low, int64_t high) {
    return low <= value && value <= high;
}

// No coder spends 13 bytes on a value, even with its parameters before each. Pages that stay
// untouched cost nothing.
static MsbWriter open_writer(size_t values) {
    size_t size = 13 * values + 64;
    return (MsbWriter){.data = malloc(size), .size = size};
}

static PyObject *close_writer(MsbWriter *writer) {
    pad_to(writer, 8);
    PyObject *bytes = has_written_too_much(writer)
                          ? misfit()
                          : PyBytes_FromStringAndSize((char *)writer->data, writer->position / 8);
    free(writer->data);
    return bytes;
}

static bool is_coder(int coder, int partition) {
    return within(coder, 0, CODER_COUNT - 1) && within(partition, 1, MAX_PARTITION);
}

static void put_values(MsbWriter *writer, Coder coder, size_t partition, const int32_t *values,
                       size_t total) {
    for (size_t at = 0; at < total; at += partition) {
        size_t count = smaller(partition, total - at);
        if (coder == CASCADE)
            put_cascade(writer, values + at, count);
        else if (coder == ADAPTIVE)
            put_adaptive(writer, values + at, count);
        else
            put_universal(writer, coder, values + at, count);
    }
}

static void take_values(MsbReader *reader, Coder coder, size_t partition, int32_t *values,
                        size_t total) {
    for (size_t at = 0; at < total && is_sound(reader); at += partition) {
        size_t count = smaller(partition, total - at);
        if (coder == CASCADE)
            take_cascade(reader, values + at, count);
        else if (coder == ADAPTIVE)
            take_adaptive(reader, values + at, count);
        else
            take_universal(reader, coder, values + at, count);
    }
}

static PyObject *py_encode_values(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(values);
    int coder, partition;
    if (!PyArg_ParseTuple(arguments, "y*ii", &values, &coder, &partition))
        return NULL;
    if (!is_coder(coder, partition))
        return misfit();
    MsbWriter writer = open_writer(COUNT(values, int32_t));
    if (!writer.data)
        return PyErr_NoMemory();
    WITHOUT_GIL(put_values(&writer, coder, partition, values.buf, COUNT(values, int32_t)));
    return close_writer(&writer);
}

static PyObject *py_decode_values(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(data);
    BUFFER(out);
    int coder, partition;
    if (!PyArg_ParseTuple(arguments, "y*iiw*", &data, &coder, &partition, &out))
        return NULL;
    if (!is_coder(coder, partition))
        return misfit();
    MsbReader reader = {.data = data.buf, .size = data.len};
    WITHOUT_GIL(take_values(&reader, coder, partition, out.buf, COUNT(out, int32_t)));
    return PyBool_FromLong(is_sound(&reader) && (reader.position + 7) / 8 == reader.size);
}

static PyObject *py_design_cascade(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(values);
    if (!PyArg_ParseTuple(arguments, "y*", &values))
        return NULL;
    if (!within(COUNT(values, int32_t), 1, MAX_PARTITION))
        return misfit();
    CascadeCode code;
    WITHOUT_GIL(code = design_cascade(values.buf, COUNT(values, int32_t)));
    return Py_BuildValue("y#i", code.allocation.widths, (Py_ssize_t)code.allocation.stages,
                         code.searches);
}

static size_t block_count(const Predictor *predictor) {
    return (predictor->length + predictor->block - 1) / predictor->block;
}

// Fills in what follows from the means and the samples.
static bool open_shape(Predictor *shape, const Py_buffer *means, const Py_buffer *samples) {
    if (!within(COUNT(*means, int32_t), 1, MAX_CHANNELS))
        return false;
    shape->channels = COUNT(*means, int32_t);
    shape->means = means->buf;
    shape->length = COUNT(*samples, int32_t) / shape->channels;
    return within(shape->group, 1, shape->channels) && within(shape->order, 0, MAX_ORDER) &&
           within(shape->block, 1, 1 << 30);
}

static PyObject *py_correlate(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(samples);
    BUFFER(means);
    BUFFER(out);
    Predictor shape = {0};
    Py_ssize_t training;
    if (!PyArg_ParseTuple(arguments, "y*y*(iin)nw*", &samples, &means, &shape.order, &shape.group,
                          &shape.block, &training, &out))
        return NULL;
    if (!open_shape(&shape, &means, &samples))
        return misfit();
    size_t groups = (shape.channels + shape.group - 1) / shape.group;
    size_t matrices = block_count(&shape) * groups * (shape.order + 1);
    if (COUNT(out, double) != matrices * shape.group * shape.group)
        return misfit();
    WITHOUT_GIL(correlate(&shape, training, samples.buf, out.buf));
    Py_RETURN_NONE;
}

static bool open_filters(Predictor *predictor, const Py_buffer *shifts, const Py_buffer *taps) {
    size_t filters = block_count(predictor) * predictor->channels;
    predictor->shifts = shifts->buf;
    predictor->coefficients = taps->buf;
    bool fits = within(predictor->sample_bits, 1, 32) && COUNT(*shifts, int32_t) == filters &&
                COUNT(*taps, int32_t) == filters * predictor->order * predictor->group;
    for (size_t at = 0; fits && at < filters; at++)
        fits = within(predictor->shifts[at], 0, MAX_SHIFT);
    return fits;
}

static PyObject *run_filters(PyObject *arguments,
                             void (*kernel)(const Predictor *, const int32_t *, int32_t *)) {
    BUFFER(in);
    BUFFER(means);
    BUFFER(shifts);
    BUFFER(taps);
    BUFFER(out);
    Predictor predictor = {0};
    if (!PyArg_ParseTuple(arguments, "y*y*(iin)iy*y*w*", &in, &means, &predictor.order,
                          &predictor.group, &predictor.block, &predictor.sample_bits, &shifts,
                          &taps, &out))
        return NULL;
    if (!open_shape(&predictor, &means, &in) || !open_filters(&predictor, &shifts, &taps) ||
        in.len != out.len)
        return misfit();
    WITHOUT_GIL(kernel(&predictor, in.buf, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_subtract_predictions(PyObject *Py_UNUSED(module), PyObject *arguments) {
    return run_filters(arguments, subtract_predictions);
}

static PyObject *py_add_predictions(PyObject *Py_UNUSED(module), PyObject *arguments) {
    return run_filters(arguments, add_predictions);
}

// A converter for "O&".
static int parse_x3(PyObject *settings, X3 *x3) {
    int *orders = x3->orders, *thresholds = x3->thresholds;
    if (!PyArg_ParseTuple(settings, "iii(iii)(iii)", &x3->channels, &x3->sample_bits, &x3->block,
                          orders, orders + 1, orders + 2, thresholds, thresholds + 1,
                          thresholds + 2))
        return false;
    bool fits = within(x3->channels, 1, 255) && within(x3->sample_bits, 8, 32) &&
                within(x3->block, 0, 65535);
    for (int code = 0; code < X3_CODES; code++)
        fits = fits && within(orders[code], 0, X3_MAX_RICE_ORDER) &&
               within(2 * (int64_t)thresholds[code] >> orders[code], 0, X3_MAX_ZEROS);
    return fits || misfit();
}

// A row of a table of X3 frames. The kernels fill in what the caller cannot know.
typedef struct {
    int64_t start;
    int64_t size;
    int64_t length;
    uint32_t peaks[X3_CODES];
    uint32_t is_decoded;
} X3Frame;

static bool frames_fit(const Py_buffer *table, const X3 *x3, const Py_buffer *samples,
                       const Py_buffer *escapes) {
    const X3Frame *frames = table->buf;
    int64_t rows = COUNT(*samples, int32_t) / x3->channels, left = rows;
    for (size_t at = 0; at < COUNT(*table, X3Frame); left -= frames[at++].length)
        if (!within(frames[at].length, 1, left))
            return false;
    return left == 0 && (escapes->len == 0 || escapes->len == rows);
}

static bool is_inside(int64_t start, int64_t size, const Py_buffer *data) {
    return within(start, 0, data->len) && within(size, 0, data->len - start);
}

static void put_frames(MsbWriter *writer, const X3 *x3, const Py_buffer *table,
                       const int32_t *samples, const uint8_t *escapes) {
    X3Frame *frame = table->buf, *end = frame + COUNT(*table, X3Frame);
    for (size_t row = 0; frame < end; row += frame++->length) {
        frame->start = writer->position / 8;
        put_x3_frame(writer, x3, samples + row * x3->channels, frame->length,
                     escapes ? escapes + row : NULL);
        frame->size = writer->position / 8 - frame->start;
    }
}

static void take_frames(const Py_buffer *data, const X3 *x3, const Py_buffer *table,
                        int32_t *samples, uint8_t *escapes) {
    X3Frame *frame = table->buf, *end = frame + COUNT(*table, X3Frame);
    for (size_t row = 0; frame < end; row += frame++->length) {
        if (!is_inside(frame->start, frame->size, data))
            continue;
        MsbReader reader = {.data = (uint8_t *)data->buf + frame->start, .size = frame->size};
        take_x3_frame(&reader, x3, samples + row * x3->channels, frame->length,
                      escapes ? escapes + row : NULL, frame->peaks);
        // Some writers pad with a whole word more than they need.
        frame->is_decoded = is_sound(&reader) && 8 * reader.size - reader.position < 32;
    }
}

static PyObject *py_encode_x3(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(samples);
    BUFFER(escapes);
    BUFFER(table);
    X3 x3;
    if (!PyArg_ParseTuple(arguments, "O&y*y*w*", parse_x3, &x3, &samples, &escapes, &table))
        return NULL;
    if (!frames_fit(&table, &x3, &samples, &escapes))
        return misfit();
    MsbWriter writer = open_writer(COUNT(samples, int32_t));
    if (!writer.data)
        return PyErr_NoMemory();
    WITHOUT_GIL(put_frames(&writer, &x3, &table, samples.buf, escapes.len ? escapes.buf : NULL));
    return close_writer(&writer);
}

static PyObject *py_decode_x3(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(data);
    BUFFER(table);
    BUFFER(samples);
    BUFFER(escapes);
    X3 x3;
    if (!PyArg_ParseTuple(arguments, "O&y*w*w*w*", parse_x3, &x3, &data, &table, &samples,
                          &escapes))
        return NULL;
    if (!frames_fit(&table, &x3, &samples, &escapes))
        return misfit();
    WITHOUT_GIL(take_frames(&data, &x3, &table, samples.buf, escapes.len ? escapes.buf : NULL));
    Py_RETURN_NONE;
}

static PyObject *py_crc16(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(data);
    BUFFER(ranges);
    BUFFER(out);
    if (!PyArg_ParseTuple(arguments, "y*y*w*", &data, &ranges, &out))
        return NULL;
    const int64_t (*range)[2] = ranges.buf;
    uint16_t *crcs = out.buf;
    size_t count = COUNT(out, uint16_t);
    if (COUNT(ranges, *range) != count)
        return misfit();
    for (size_t at = 0; at < count; at++)
        if (!is_inside(range[at][0], range[at][1], &data))
            return misfit();
    WITHOUT_GIL(for (size_t at = 0; at < count; at++) crcs[at] = update_crc16(
                    &crc_tables, CRC_START, (uint8_t *)data.buf + range[at][0], range[at][1]));
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    METHOD(encode_values),
    METHOD(decode_values),
    METHOD(design_cascade),
    METHOD(correlate),
    METHOD(subtract_predictions),
    METHOD(add_predictions),
    METHOD(encode_x3),
    METHOD(decode_x3),
    METHOD(crc16),
    {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_papers", .m_methods = methods};

PyMODINIT_FUNC PyInit__papers(void) {
    prepare_crc16(&crc_tables, CRC_POLYNOMIAL);
    return PyModuleDef_Init(&definition);
}
