// Working memory for one call, taken in one piece.
//
// A function that lays out its buffers runs twice: on an empty arena, which only measures, and
// again after arena_open. One large allocation is one failure to handle, and malloc keeps such a
// piece for the next frame where it would hand several smaller ones back to the system.

#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define ARENA_FENCE_BYTES 1024
#else
#define ASAN_POISON_MEMORY_REGION(start, size)
#define ARENA_FENCE_BYTES 0
#endif

enum { ARENA_ALIGNMENT = 64 };

typedef struct {
    char *memory;
    size_t used;
} Arena;

static inline void *arena_take_bytes(Arena *arena, size_t size) {
    size_t start = arena->used + (-((uintptr_t)arena->memory + arena->used) % ARENA_ALIGNMENT);
    arena->used = start + size + ARENA_FENCE_BYTES;
    if (!arena->memory)
        return NULL;
    ASAN_POISON_MEMORY_REGION(arena->memory + start + size, ARENA_FENCE_BYTES);
    return arena->memory + start;
}

#define arena_take(arena, Type, count) ((Type *)arena_take_bytes(arena, sizeof(Type) * (count)))

static inline bool arena_open(Arena *arena) {
    *arena = (Arena){.memory = malloc(arena->used + ARENA_ALIGNMENT)};
    return arena->memory != NULL;
}

static inline void arena_close(Arena *arena) {
    free(arena->memory);
}
