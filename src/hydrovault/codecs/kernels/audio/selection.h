// Narrows a channel's candidate taps to those that repay the time they take.

#pragma once

#include "fit.h"

// The solver's moments must have been measured on `candidates`. Each source keeps one run of taps,
// and a reference that keeps none is left out. A tap's `price` is in bits for each sample.
void select_taps(Solver *solver, const Geometry *geometry, double price, Candidates *candidates);
