// A neural network of one hidden layer, in integers, that learns from lessons of its own answers.
//
// Inputs and hidden units have 8 fraction bits, and weights 12. A weight is the high half of a
// 32-bit number, whose low half gathers the small steps of learning.

#pragma once

#include "sonar.h"
#include "vector_helpers.h"

enum { INPUTS = 24, HIDDEN = 16, OUTPUTS = 32, OUTPUT_VECTORS = OUTPUTS / WIDTH };
enum { LESSON = 16, UNITY = 256, MOST_ACTIVITY = 2047, DILIGENT_ANSWERS = 1 << 17 };

// Numbers for the units of a layer. Only the outputs use all of them.
typedef union {
    int32_t each[OUTPUTS];
    Vector vectors[OUTPUT_VECTORS];
} Units;

typedef union {
    int16_t each[OUTPUTS];
    uint16_t bits[OUTPUTS];
    uint32_t pairs[OUTPUTS / 2];
} ShortUnits;

typedef struct {
    Units fine[OUTPUTS];       // From each input to every output.
    Units paired[OUTPUTS / 2]; // The weights of two inputs at a time.
    Units errors[LESSON];
    ShortUnits inputs[LESSON];
} Layer;

typedef struct {
    Layer hidden, output;
    size_t answers;
} Network;

INLINE Vector clamp_each(Vector v, int32_t low, int32_t high) {
    return minimum(maximum(v, splat(low)), splat(high));
}

INLINE Vector pair_up(Vector low, Vector high) {
    return (low & 0xFFFF) | high << 16;
}

// A row of numbers times a matrix, whose rows are in pairs.
INLINE Units multiply(ShortUnits *row, const Units *paired, int inputs, int outputs) {
    enum { CHAINS = WIDTH / 4 }; // Sums that do not wait for each other.
    Units sums[CHAINS] = {0};
    __asm__("" : "+m"(*row)); // Pairs are quicker to take from memory than from a register.
    UPWARDS(pair, inputs / 2) UPWARDS(v, outputs / WIDTH) {
        Vector *sum = sums[pair % CHAINS].vectors + v;
        *sum = add_pairs(*sum, splat(row->pairs[pair]), paired[pair].vectors[v]);
    }
    UPWARDS(chain, CHAINS - 1) UPWARDS(v, outputs / WIDTH) {
        sums[0].vectors[v] += sums[chain + 1].vectors[v];
    }
    return sums[0];
}

INLINE void pair_weights(Layer *layer, int inputs, int outputs) {
    for (int pair = 0; pair < inputs / 2; pair++)
        UPWARDS(v, outputs / WIDTH) {
            Vector first = layer->fine[2 * pair].vectors[v];
            Vector second = layer->fine[2 * pair + 1].vectors[v];
            layer->paired[pair].vectors[v] = first >> 16 | (second & 0xFFFF0000);
        }
}

// `network` is all zeros. Hidden unit 0 is constant, so its weights are the first answer.
static void start_network(Network *network, const int8_t *first_answer) {
    uint32_t random = 1;
    for (int input = 0; input < INPUTS; input++)
        for (int unit = 0; unit < HIDDEN; unit++) {
            random = 1664525 * random + 1013904223;
            network->hidden.fine[input].each[unit] = (int32_t)random >> 5;
        }
    for (int unit = 0; unit < OUTPUTS; unit++)
        network->output.fine[0].each[unit] = first_answer[unit] * (1 << 24);
    pair_weights(&network->hidden, INPUTS, HIDDEN);
    pair_weights(&network->output, HIDDEN, OUTPUTS);
}

INLINE ShortUnits *next_inputs(Network *network) {
    return network->hidden.inputs + network->answers % LESSON;
}

// The outputs for `next_inputs`, with 20 fraction bits.
INLINE Units answer(Network *network) {
    Units sums = multiply(next_inputs(network), network->hidden.paired, INPUTS, HIDDEN);
    ShortUnits *hidden = network->output.inputs + network->answers % LESSON;
    UPWARDS(v, HIDDEN / WIDTH) {
        Vector activity = clamp_each(shift_signed(sums.vectors[v], 12), 0, MOST_ACTIVITY);
        if (v == 0)
            activity = (activity & ~(Vector){~0u}) | (Vector){4 * UNITY};
        narrow(hidden->bits + v * WIDTH, activity);
    }
    return multiply(hidden, network->output.paired, HIDDEN, OUTPUTS);
}

INLINE void adjust_layer(Layer *layer, int inputs, int outputs, int shift) {
    Units causes[LESSON / 2], errors[LESSON / 2];
    UPWARDS(pair, LESSON / 2) {
        const ShortUnits *input = layer->inputs + 2 * pair;
        const Units *error = layer->errors + 2 * pair;
        UPWARDS(v, (inputs + WIDTH - 1) / WIDTH) {
            causes[pair].vectors[v] =
                widen(input[0].bits + v * WIDTH) | widen(input[1].bits + v * WIDTH) << 16;
        }
        UPWARDS(v, outputs / WIDTH) {
            errors[pair].vectors[v] = pair_up(error[0].vectors[v], error[1].vectors[v]);
        }
    }
    for (int input = 0; input < inputs; input++)
        UPWARDS(v, outputs / WIDTH) {
            Vector sum = splat(1 << shift >> 1), *fine = layer->fine[input].vectors + v;
            UPWARDS(pair, LESSON / 2) {
                sum = add_pairs(sum, splat(causes[pair].each[input]), errors[pair].vectors[v]);
            }
            *fine = clamp_each(*fine + shift_signed(sum, shift), -(1 << 30), 1 << 30);
        }
    pair_weights(layer, inputs, outputs);
}

// Passes the errors of the outputs back to the hidden units that were active.
INLINE void blame_hidden_units(Network *network) {
    enum { ROW_VECTORS = OUTPUT_VECTORS / 2 };
    Vector rows[HIDDEN * ROW_VECTORS]; // Each unit's weights, two to an element.
    Units backwards[OUTPUTS / 2];
    for (int unit = 0; unit < HIDDEN; unit++)
        UPWARDS(v, OUTPUT_VECTORS) {
            narrow((uint16_t *)rows + unit * OUTPUTS + v * WIDTH,
                   network->output.fine[unit].vectors[v] >> 16);
        }
    UPWARDS(down, HIDDEN / WIDTH) UPWARDS(across, ROW_VECTORS) {
        transpose(backwards[across * WIDTH].vectors + down, OUTPUT_VECTORS,
                  rows + down * WIDTH * ROW_VECTORS + across, ROW_VECTORS);
    }
    for (int i = 0; i < LESSON; i++) {
        ShortUnits errors;
        UPWARDS(v, OUTPUT_VECTORS) {
            narrow(errors.bits + v * WIDTH, network->output.errors[i].vectors[v]);
        }
        Units sums = multiply(&errors, backwards, OUTPUTS, HIDDEN);
        UPWARDS(v, HIDDEN / WIDTH) {
            Vector error = clamp_each(shift_signed(sums.vectors[v] + 4096, 13), -16384, 16384);
            Mask active = greater(widen(network->output.inputs[i].bits + v * WIDTH), splat(0));
            network->hidden.errors[i].vectors[v] = choose(active, error, splat(0));
        }
    }
}

// Learning takes time, so a network that has answered often learns from one lesson in four.
INLINE bool is_learning(const Network *network) {
    return network->answers < DILIGENT_ANSWERS || network->answers / LESSON % 4 == 0;
}

// Where to put how far each output of the last answer should rise, with 14 fraction bits.
INLINE Units *last_errors(Network *network) {
    return network->output.errors + network->answers % LESSON;
}

static void learn_lesson(Network *network) {
    // The steps halve each time that the answers grow fourfold.
    int shift = least(bit_length(network->answers >> 11) / 2, 3);
    blame_hidden_units(network);
    adjust_layer(&network->output, HIDDEN, OUTPUTS, shift);
    adjust_layer(&network->hidden, INPUTS, HIDDEN, greatest(shift - 2, 0));
}

INLINE void finish_answer(Network *network) {
    if (network->answers % LESSON == LESSON - 1 && is_learning(network))
        learn_lesson(network);
    network->answers++;
}
