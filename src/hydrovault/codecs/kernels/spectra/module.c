// The Python face of the kernel for power spectra. _spectra.pyi describes its function.

#include "module.h"

#include "fft.h"

// Lays out the passes, whose roots and twiddles follow each other in one table.
static bool plan(Transform *transform, const Py_buffer *radices, const Py_buffer *table) {
    size_t length = transform->length, used = 0;
    transform->pass_count = radices->len;
    if (radices->len < 1 || radices->len > MOST_PASSES || length < 2)
        return false;
    for (size_t n = 0; n < transform->pass_count; n++) {
        size_t radix = ((const uint8_t *)radices->buf)[n];
        bool is_known = radix == 2 || radix == 4 || (radix % 2 && radix <= LARGEST_RADIX);
        if (!is_known || length % radix)
            return false;
        size_t needed = radix + length / radix * (radix - 1);
        if (needed > COUNT(*table, Root) - used)
            return false;
        const Root *roots = (const Root *)table->buf + used;
        transform->passes[n] = (Pass){radix, length, roots, roots + radix};
        used += needed, length /= radix;
    }
    return length == 1;
}

static PyObject *py_add_power(PyObject *Py_UNUSED(module), PyObject *arguments) {
    BUFFER(samples);
    BUFFER(taper);
    BUFFER(radices);
    BUFFER(table);
    BUFFER(power);
    Py_ssize_t hop;
    if (!PyArg_ParseTuple(arguments, "y*ny*y*y*w*", &samples, &hop, &taper, &radices, &table,
                          &power))
        return NULL;
    Transform transform = {.length = COUNT(taper, double), .taper = taper.buf};
    uintptr_t addresses =
        (uintptr_t)samples.buf | (uintptr_t)taper.buf | (uintptr_t)table.buf | (uintptr_t)power.buf;
    if (hop < 1 || addresses % sizeof(double) || power.len != taper.len ||
        COUNT(samples, double) < transform.length || !plan(&transform, &radices, &table))
        return misfit();
    // From malloc, which keeps a freed block for the next call, as aligned_alloc often does not.
    char *memory = malloc((transform.length + 1) * sizeof(Point));
    if (!memory)
        return PyErr_NoMemory();
    Point *scratch = (Point *)(memory + -(uintptr_t)memory % sizeof(Point));
    size_t count = (COUNT(samples, double) - transform.length) / hop + 1;
    WITHOUT_GIL(add_power(&transform, samples.buf, hop, count, scratch, power.buf));
    free(memory);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {METHOD(add_power), {0}};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "hydrovault.codecs._spectra",
                                 .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__spectra(void) {
    return PyModule_Create(&definition);
}
