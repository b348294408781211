//@ kind: divide_by_zero
//@ expression: map->index->capacity
//@ frames: slot_for main
//@ arch: x86_64

// The index has not been sized.
#include "bug.h"

struct index { void *slots; unsigned long capacity; };
struct map { unsigned long seed; struct index *index; };

NOINLINE unsigned long slot_for(struct map *map, unsigned long hash) {
    return (hash ^ map->seed) % map->index->capacity; // <- here
}

int main(void) {
    struct index index = {0, 0};
    struct map map = {0x9e3779b97f4a7c15, &index};
    return slot_for(HIDE(&map), HIDE(12345)) > 0;
}
