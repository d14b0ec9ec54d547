// Finds the earlier channels that hear the same sound as a channel, and at what delay.

#pragma once

#include "moments.h"

// Adds the most useful of the channels before `channel` to the candidates, the best first.
// Returns the share of its prediction error that the best one explains.
double add_references(const Kernels *kernels, const Sketch *sketches, int channel, int lanes,
                      const Effort *effort, Candidates *candidates);
