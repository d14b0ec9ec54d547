// Hands libFuzzer's inputs to the harness of one module of kernels.
//
// The module is linked in whole and called from an embedded Python, so its checks of arguments are
// fuzzed along with its kernels, and a harness need not repeat them.

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <stdint.h>
#include <stdlib.h>

// fuzz/rules.mk defines PYTHON, REPOSITORY, MODULE_NAME and MODULE_INIT.
PyMODINIT_FUNC MODULE_INIT(void);

static PyObject *run_input;

static PyObject *or_abort(PyObject *result) {
    if (!result) {
        PyErr_Print();
        abort();
    }
    return result;
}

static void start_python(void) {
    // Python's own allocator would hide the ends of small buffers from AddressSanitizer.
    PyPreConfig memory;
    PyPreConfig_InitIsolatedConfig(&memory);
    memory.allocator = PYMEM_ALLOCATOR_MALLOC;
    Py_PreInitialize(&memory);

    PyConfig config;
    PyConfig_InitIsolatedConfig(&config);
    config.site_import = 0;
    config.use_hash_seed = 1;
    PyConfig_SetBytesString(&config, &config.program_name, PYTHON);
    PyImport_AppendInittab("_" MODULE_NAME, MODULE_INIT);
    PyStatus status = Py_InitializeFromConfig(&config);
    PyConfig_Clear(&config);
    if (PyStatus_Exception(status))
        Py_ExitStatusException(status);
}

int LLVMFuzzerInitialize(int *Py_UNUSED(count), char ***Py_UNUSED(arguments)) {
    start_python();
    PyList_Append(PySys_GetObject("path"), or_abort(PyUnicode_FromString(REPOSITORY)));
    PyObject *calls = or_abort(PyImport_ImportModule("fuzz.calls"));
    PyObject *kernels = or_abort(PyImport_ImportModule("_" MODULE_NAME));
    run_input = or_abort(PyObject_CallMethod(calls, "runner", "sO", MODULE_NAME, kernels));
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Py_DECREF(or_abort(PyObject_CallFunction(run_input, "y#", data, (Py_ssize_t)size)));
    return 0;
}
