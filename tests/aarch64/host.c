// Runs one module of kernels without Python: calls come on standard input, and answers go out.
//
// A call is an object for the name and one for the arguments. Its answer is the result, and then
// the arguments again with the buffers that were written. emulation.py is the other end.

#include "Python.h"

#include <stdarg.h>
#include <stdio.h>

PyMODINIT_FUNC MODULE_INIT(void);

enum { NONE = 'n', BOOL = '?', INT = 'i', FLOAT = 'f', TEXT = 's', BYTES = 'b', TUPLE = 't' };
enum { REFUSAL = 'e' };

// On the wire: this head, then `size` bytes, or `size` objects for a tuple.
typedef struct {
    int64_t kind, size;
    union {
        int64_t number; // For a buffer, the size of an item.
        double real;
    };
} Head;

struct PyObject {
    Head head;
    void *data;
    bool is_output;
    PyObject *older;
};

static PyObject *newest, *refusal;
static const PyMethodDef *methods;

static _Noreturn void fail(const char *cause, const char *detail) {
    fprintf(stderr, "tests/aarch64/host.c: %s %s\n", cause, detail);
    exit(1);
}

// Objects

static PyObject *new_object(int kind, int64_t size, int64_t number) {
    PyObject *object = malloc(sizeof *object);
    void *data = calloc(size + 1, kind == TUPLE ? sizeof object : 1);
    if (!object || !data)
        return PyErr_NoMemory();
    *object = (PyObject){{kind, size, {number}}, data, false, newest};
    return newest = object;
}

static PyObject *new_string(int kind, const char *data, size_t size) {
    PyObject *string = new_object(kind, size, 1);
    if (data)
        memcpy(string->data, data, size);
    return string;
}

static PyObject **items_of(const PyObject *tuple) {
    return tuple->data;
}

static void free_objects(void) {
    for (PyObject *older; newest; newest = older) {
        older = newest->older;
        free(newest->data);
        free(newest);
    }
}

PyObject *none_object(void) {
    return new_object(NONE, 0, 0);
}

PyObject *PyBool_FromLong(long value) {
    return new_object(BOOL, 0, value != 0);
}

PyObject *PyLong_FromLongLong(long long value) {
    return new_object(INT, 0, value);
}

PyObject *PyFloat_FromDouble(double value) {
    PyObject *object = new_object(FLOAT, 0, 0);
    object->head.real = value;
    return object;
}

PyObject *PyUnicode_FromString(const char *text) {
    return new_string(TEXT, text, strlen(text));
}

PyObject *PyBytes_FromStringAndSize(const char *data, Py_ssize_t size) {
    return new_string(BYTES, data, size);
}

char *PyBytes_AsString(PyObject *bytes) {
    return bytes->data;
}

PyObject *PyTuple_New(Py_ssize_t count) {
    return new_object(TUPLE, count, 0);
}

int PyTuple_SetItem(PyObject *tuple, Py_ssize_t place, PyObject *item) {
    items_of(tuple)[place] = item;
    return 0;
}

// Formats

#define STORE(Type, value) (*va_arg(*targets, Type *) = (value), true)

static bool parse_items(PyObject *tuple, const char **format, va_list *targets);

static bool parse_item(PyObject *item, const char **format, va_list *targets) {
    Head head = item->head;
    double real = head.kind == FLOAT ? head.real : head.number;
    char unit = *(*format)++;
    switch (unit) {
    case 'h':
        return STORE(short, head.number);
    case 'i':
    case 'I':
        return STORE(int, head.number);
    case 'p':
        return STORE(int, head.number != 0);
    case 'n':
    case 'K':
    case 'L':
        return STORE(int64_t, head.number);
    case 'f':
        return STORE(float, real);
    case 'd':
        return STORE(double, real);
    case 's':
        return STORE(char *, item->data);
    case '(':
        return parse_items(item, format, targets);
    }
    char modifier = *(*format)++;
    if (unit == 'O' && modifier == '&') {
        int (*convert)(PyObject *, void *) = va_arg(*targets, void *);
        return convert(item, va_arg(*targets, void *));
    }
    if (modifier != '*' || head.kind != BYTES)
        fail("cannot parse", *format - 2);
    item->is_output = unit == 'w';
    return STORE(Py_buffer, ((Py_buffer){item->data, head.size, head.number}));
}

static bool parse_items(PyObject *tuple, const char **format, va_list *targets) {
    for (int64_t place = 0; place < tuple->head.size; place++)
        if (!parse_item(items_of(tuple)[place], format, targets))
            return false;
    if (**format && *(*format)++ != ')')
        fail("too few arguments for", *format - 1);
    return true;
}

int PyArg_ParseTuple(PyObject *arguments, const char *format, ...) {
    va_list targets;
    va_start(targets, format);
    bool is_parsed = parse_items(arguments, &format, &targets);
    va_end(targets);
    return is_parsed;
}

static PyObject *build_item(const char **format, va_list *values) {
    switch (*(*format)++) {
    case 'i':
        return PyLong_FromLongLong(va_arg(*values, int));
    case 'n':
    case 'K':
    case 'L':
        return PyLong_FromLongLong(va_arg(*values, int64_t));
    case 'f':
    case 'd':
        return PyFloat_FromDouble(va_arg(*values, double));
    case 'N':
    case 'O':
        return va_arg(*values, PyObject *);
    case 'y': {
        const char *data = va_arg(*values, char *);
        ++*format; // #
        return PyBytes_FromStringAndSize(data, va_arg(*values, Py_ssize_t));
    }
    }
    fail("cannot build", *format - 1);
}

PyObject *Py_BuildValue(const char *format, ...) {
    PyObject *tuple = PyTuple_New(strlen(format));
    va_list values;
    va_start(values, format);
    for (tuple->head.size = 0; *format; tuple->head.size++)
        items_of(tuple)[tuple->head.size] = build_item(&format, &values);
    va_end(values);
    return tuple->head.size == 1 ? items_of(tuple)[0] : tuple;
}

// The rest of the interpreter

void PyBuffer_Release(Py_buffer *Py_UNUSED(buffer)) {}

void PyErr_SetString(PyObject *Py_UNUSED(type), const char *reason) {
    refusal = new_string(REFUSAL, reason, strlen(reason));
}

PyObject *PyErr_NoMemory(void) {
    fail("a kernel ran out of", "memory");
}

PyThreadState *PyEval_SaveThread(void) {
    return NULL;
}

void PyEval_RestoreThread(PyThreadState *Py_UNUSED(thread)) {}

PyObject *PyModuleDef_Init(PyModuleDef *definition) {
    methods = definition->m_methods;
    return Py_None;
}

int PyModule_AddIntConstant(PyObject *Py_UNUSED(module), const char *Py_UNUSED(name),
                            long Py_UNUSED(value)) {
    return 0;
}

// Calls

static PyObject *receive(void) {
    Head head;
    if (fread(&head, sizeof head, 1, stdin) != 1)
        exit(0);
    PyObject *object = new_object(head.kind, head.size, head.number);
    if (head.kind == TUPLE)
        for (int64_t place = 0; place < head.size; place++)
            items_of(object)[place] = receive();
    else if (fread(object->data, 1, head.size, stdin) != (size_t)head.size)
        fail("a call is", "cut short");
    return object;
}

static void answer(const PyObject *object, bool only_outputs) {
    bool is_left_out = only_outputs && object->head.kind != TUPLE && !object->is_output;
    Head head = is_left_out ? (Head){.kind = NONE} : object->head;
    fwrite(&head, sizeof head, 1, stdout);
    if (head.kind == TUPLE)
        for (int64_t place = 0; place < head.size; place++)
            answer(items_of(object)[place], only_outputs);
    else
        fwrite(object->data, 1, head.size, stdout);
}

static PyObject *call(const char *name, PyObject *arguments) {
    for (const PyMethodDef *method = methods; method->ml_name; method++)
        if (strcmp(method->ml_name, name) == 0)
            return method->ml_meth(NULL, arguments) ?: refusal;
    fail("there is no kernel", name);
}

int main(void) {
    MODULE_INIT();
    for (;;) {
        PyObject *name = receive(), *arguments = receive();
        answer(call(name->data, arguments), false);
        answer(arguments, true);
        fflush(stdout);
        free_objects();
    }
}
