// Cuts a channel into segments: long where the sound is steady, short where it changes.

#pragma once

#include "fit.h"

// Fills in the plan's segments, for the moments that the solver holds.
void choose_segments(Solver *solver, const Geometry *geometry, SplitRule split_rule,
                     const Fit *whole, Plan *plan);
