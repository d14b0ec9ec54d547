// The Python face of the miniSEED kernels. _miniseed.pyi describes each function.

#include "module.h"

#include "recode.h"
#include "steim.h"

// Fills `found`, and returns how many. A record in which another header starts was cut off. So no
// byte is decoded twice, whatever the data are.
static size_t find_records(const uint8_t *data, size_t size, size_t before, Record *found,
                           size_t room, size_t *resume) {
    Record record, inner;
    size_t count = 0, at = find_header(data, size, 0, before, &record);
    while (at < before && count < room) {
        size_t end = at + record.size, next = at + 1;
        if (end <= size && (next = find_header(data, size, next, end, &inner)) == end) {
            record.offset = at;
            record.state = state_of(&record, data + at);
            found[count++] = record;
        }
        at = next < before ? find_header(data, size, next, before, &record) : next;
    }
    *resume = at;
    return count;
}

static PyObject *py_find_records(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(data);
    BUFFER(table);
    Py_ssize_t before;
    if (!PyArg_ParseTuple(arguments, "y*nw*", &data, &before, &table))
        return NULL;
    if (before < 0 || before > data.len || (uintptr_t)table.buf % _Alignof(Record))
        return misfit();
    size_t count, resume, room = COUNT(table, Record);
    WITHOUT_GIL(count = find_records(data.buf, data.len, before, table.buf, room, &resume));
    return Py_BuildValue("nn", (Py_ssize_t)count, (Py_ssize_t)resume);
}

static PyObject *py_is_header(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(data);
    Record record;
    if (!PyArg_ParseTuple(arguments, "y*", &data))
        return NULL;
    return PyBool_FromLong(parse_header(data.buf, data.len, &record));
}

static PyObject *recode(PyObject *arguments, const char *format, bool (*step)(const Records *)) {
    BUFFER(data);
    BUFFER(choices);
    BUFFER(samples);
    int width;
    if (!PyArg_ParseTuple(arguments, format, &data, &choices, &samples, &width))
        return NULL;
    if ((width != 4 && width != 8) || samples.len % width || (uintptr_t)samples.buf % width ||
        choices.len != data.len / WORD_BYTES)
        return misfit();
    Records records = {data.buf, data.len, choices.buf, samples.buf, samples.len / width, width};
    bool is_done;
    WITHOUT_GIL(is_done = step(&records));
    return PyBool_FromLong(is_done);
}

static PyObject *py_split(PyObject *Py_UNUSED(module), PyObject *arguments) {
    return recode(arguments, "w*w*w*i", split_records);
}

static PyObject *py_join(PyObject *Py_UNUSED(module), PyObject *arguments) {
    return recode(arguments, "w*y*y*i", join_records);
}

static PyMethodDef methods[] = {
    METHOD(find_records), METHOD(is_header), METHOD(split), METHOD(join), {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "hydrovault.codecs._miniseed",
                                 .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__miniseed(void) {
    _Static_assert(sizeof(Record) == 56, "codecs/miniseed.py reads this layout");
    prepare_crc();
    return PyModule_Create(&definition);
}
