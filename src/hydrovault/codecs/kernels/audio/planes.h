// Where samples lie in planes.

#pragma once

#include "arena.h"
#include "format.h"

static inline Geometry make_geometry(int length, int short_lane_blocks) {
    Geometry geometry = {.length = length, .blocks = divide_up(length, BLOCK)};
    geometry.lane_blocks = MAX(divide_up(geometry.blocks, LANES), short_lane_blocks);
    geometry.rows = geometry.lane_blocks * BLOCK;
    geometry.lanes = divide_up(length, geometry.rows);
    for (int lane = 0; lane < LANES; lane++)
        geometry.lane_length.lane[lane] = CLAMP(length - lane * geometry.rows, 0, geometry.rows);
    return geometry;
}

// A plane with MARGIN spare rows on either side.
static inline Row *take_plane(Arena *arena, const Geometry *geometry) {
    Row *rows = arena_take(arena, Row, geometry->rows + 2 * MARGIN);
    return rows ? rows + MARGIN : NULL;
}

// Continues each lane into its neighbours, and with zeros beyond the frame, so that a kernel can
// read across the ends of a lane.
static inline void fill_margins(Row *plane, const Geometry *geometry) {
    for (int row = 0; row < MARGIN; row++) {
        Row *before = &plane[-1 - row], *after = &plane[geometry->rows + row];
        before->lane[0] = after->lane[LANES - 1] = 0;
        for (int lane = 1; lane < LANES; lane++) {
            before->lane[lane] = plane[geometry->rows - 1 - row].lane[lane - 1];
            after->lane[lane - 1] = plane[row].lane[lane];
        }
    }
}
