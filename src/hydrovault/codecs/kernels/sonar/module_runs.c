// Python's view of the kernels that find and move bytes in a frame.

#include "arguments.h"

typedef enum { GATHER, SCATTER, SUM } RunAction;

static PyObject *act_on_runs(PyObject *args, RunAction action) {
    BUFFER(starts);
    BUFFER(sizes);
    BUFFER(source);
    BUFFER(target);
    if (!PyArg_ParseTuple(args, "y*y*y*w*", &starts, &sizes, &source, &target))
        return NULL;
    Runs runs;
    size_t total, buffer_bytes = action == SCATTER ? target.len : source.len;
    size_t other_bytes = action == SCATTER ? source.len : target.len;
    if (!take_runs(&starts, &sizes, buffer_bytes, &runs, &total) ||
        other_bytes != (action == SUM ? (size_t)starts.len : total))
        return misfit();
    if (action == GATHER)
        WITHOUT_GIL(gather_runs(runs, source.buf, target.buf));
    else if (action == SCATTER)
        WITHOUT_GIL(scatter_runs(runs, source.buf, target.buf));
    else
        WITHOUT_GIL(sum_runs(runs, source.buf, target.buf));
    Py_RETURN_NONE;
}

PyObject *py_gather(PyObject *Py_UNUSED(module), PyObject *args) {
    return act_on_runs(args, GATHER);
}

PyObject *py_scatter(PyObject *Py_UNUSED(module), PyObject *args) {
    return act_on_runs(args, SCATTER);
}

PyObject *py_sums(PyObject *Py_UNUSED(module), PyObject *args) {
    return act_on_runs(args, SUM);
}

static PyObject *act_on_words(PyObject *args, bool toggling) {
    BUFFER(positions);
    BUFFER(source);
    BUFFER(target);
    int width, big_endian;
    if (!PyArg_ParseTuple(args, "y*ipy*w*", &positions, &width, &big_endian, &source, &target))
        return NULL;
    Py_buffer *data = toggling ? &target : &source, *values = toggling ? &source : &target;
    Words words = {positions.buf, COUNT(positions, int64_t), data->len, width, big_endian};
    if (width < 1 || width > 8 || values->len != positions.len ||
        (words.count && data->len < width))
        return misfit();
    if (toggling)
        toggle_words(words, values->buf, data->buf);
    else
        peek_words(words, data->buf, values->buf);
    Py_RETURN_NONE;
}

PyObject *py_peek(PyObject *Py_UNUSED(module), PyObject *args) {
    return act_on_words(args, false);
}

PyObject *py_toggle(PyObject *Py_UNUSED(module), PyObject *args) {
    return act_on_words(args, true);
}

PyObject *py_walk(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(data);
    BUFFER(positions);
    BUFFER(stops);
    BUFFER(counts);
    BUFFER(items);
    int head_bytes, count_offset, count_bytes, unit_bytes, big_endian;
    if (!PyArg_ParseTuple(args, "y*(iiiip)w*y*w*w*", &data, &head_bytes, &count_offset,
                          &count_bytes, &unit_bytes, &big_endian, &positions, &stops, &counts,
                          &items))
        return NULL;
    if (count_offset < 0 || count_bytes < 1 || count_bytes > 4 || unit_bytes < 0 ||
        unit_bytes > 255 || stops.len != positions.len || counts.len != positions.len)
        return misfit();
    Chain chain = {head_bytes, count_offset, count_bytes, unit_bytes, big_endian};
    int64_t *position = positions.buf, *count = counts.buf, *stop = stops.buf;
    size_t found = 0;
    for (size_t i = 0; i < COUNT(positions, int64_t); i++) {
        if (position[i] < 0 || position[i] > data.len || stop[i] > data.len)
            return misfit();
        size_t most = clamp(count[i], 0, COUNT(items, int64_t) - found);
        count[i] =
            walk_chain(chain, data.buf, position + i, stop[i], most, (int64_t *)items.buf + found);
        found += count[i];
    }
    return PyLong_FromSize_t(found);
}
