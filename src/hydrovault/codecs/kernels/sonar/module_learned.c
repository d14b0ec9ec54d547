// Python's view of the learned coder.

#include "arguments.h"

#include <fenv.h>

#include "range_coder.h"

typedef struct {
    Py_buffer taps, counts, guides, values;
    int floats, circular, lowest, highest, first, has_floor, has_repeats, first_error, period,
        stride, interval, memory;
} Call;

static void release_call(Call *call) {
    PyBuffer_Release(&call->taps);
    PyBuffer_Release(&call->counts);
    PyBuffer_Release(&call->guides);
    PyBuffer_Release(&call->values);
}

#define CALL_FORMAT "(ppppiiiiiiii)y*y*y*"
#define CALL_FIELDS(call)                                                                          \
    &call.floats, &call.circular, &call.has_floor, &call.has_repeats, &call.lowest, &call.highest, \
        &call.first, &call.first_error, &call.period, &call.stride, &call.interval, &call.memory,  \
        &call.taps, &call.counts, &call.guides, &call.values

static bool is_within(int64_t x, int64_t low, int64_t high) {
    return low <= x && x <= high;
}

// A tap on the column itself may see only what came before the last value.
static bool tap_fits(Tap tap, size_t guides) {
    return is_within(tap.guide, OWN, FIRST_GUIDE + guides - 1) && tap.lag >= 0 &&
           is_within(tap.offset, -128, 127) && is_within(tap.is_step, 0, 1) &&
           (tap.guide >= FIRST_GUIDE || tap.lag || (tap.guide == OWN && tap.offset < -1));
}

static bool take_call(const Call *call, LearnedModel *model) {
    size_t total = COUNT(call->values, int32_t), taps = COUNT(call->taps, Tap);
    if (!total || taps > LEARNED_TAPS || !counts_add_up(&call->counts, total) ||
        call->lowest >= call->highest || !is_within(call->first_error, -128, 127) ||
        call->period < 1 || !is_within(call->stride, 0, 15) || !is_within(call->interval, 0, 15) ||
        !is_within(call->memory, 0, 15))
        return false;
    if (call->circular && (call->floats || call->has_floor || call->has_repeats ||
                           call->lowest != INT8_MIN || call->highest != INT8_MAX))
        return false;
    *model = (LearnedModel){
        .counts = call->counts.buf,
        .runs = COUNT(call->counts, int64_t),
        .total = total,
        .period = call->period,
        .guides = call->guides.buf,
        .taps = call->taps.buf,
        .tap_count = taps,
        .lowest = call->lowest,
        .highest = call->highest,
        .first = call->first,
        .floats = call->floats,
        .circular = call->circular,
        .has_floor = call->has_floor,
        .has_repeats = call->has_repeats,
        .first_error = ldexp(1, call->first_error),
        .stride = call->stride,
        .interval = call->interval,
        .memory = call->memory,
    };
    for (size_t run = 0; run < model->runs; run++)
        if (!model->counts[run])
            return false;
    for (size_t k = 0; k < taps; k++)
        if (!tap_fits(model->taps[k], COUNT(call->guides, double) / total))
            return false;
    return true;
}

// Some libraries tell the processor to drop subnormal numbers, which could change a prediction.
static bool code_as_standard(const LearnedModel *model, RangeCoder *coder, int32_t *values) {
    fenv_t callers;
    fegetenv(&callers);
    fesetenv(FE_DFL_ENV);
    bool done = kernels_in_use()->code_learned(model, coder, values);
    fesetenv(&callers);
    return done;
}

PyObject *py_encode_learned(PyObject *Py_UNUSED(module), PyObject *args) {
    __attribute__((cleanup(release_call))) Call call = {0};
    LearnedModel model;
    if (!PyArg_ParseTuple(args, CALL_FORMAT "y*", CALL_FIELDS(call)))
        return NULL;
    if (!take_call(&call, &model))
        return misfit();
    int32_t *values = call.values.buf;
    for (size_t i = 0; i < model.total; i++)
        if (!is_within(values[i], model.lowest, model.highest))
            return misfit();
    size_t capacity = learned_bound(model.total);
    RangeCoder coder = start_coder(malloc(capacity), capacity, false);
    bool done;
    WITHOUT_GIL(done =
                    coder.data && code_as_standard(&model, &coder, values) && finish_coder(&coder));
    PyObject *bytes =
        done ? PyBytes_FromStringAndSize((char *)coder.data, coder.used) : PyErr_NoMemory();
    free(coder.data);
    return bytes;
}

PyObject *py_decode_learned(PyObject *Py_UNUSED(module), PyObject *args) {
    BUFFER(payload);
    __attribute__((cleanup(release_call))) Call call = {0};
    LearnedModel model;
    if (!PyArg_ParseTuple(args, "y*" CALL_FORMAT "w*", &payload, CALL_FIELDS(call)))
        return NULL;
    if (!take_call(&call, &model))
        return misfit();
    RangeCoder coder = start_coder(payload.buf, payload.len, true);
    bool done;
    WITHOUT_GIL(done = code_as_standard(&model, &coder, call.values.buf));
    return done ? PyBool_FromLong(finish_coder(&coder)) : PyErr_NoMemory();
}
