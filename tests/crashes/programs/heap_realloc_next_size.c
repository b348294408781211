//@ kind: heap_corruption
//@ message: realloc(): invalid next size
//@ frames: grow main

// The vector is cleared beyond its end, over the next block's header.
#include <stdlib.h>
#include "bug.h"

struct vector { long *items; size_t capacity; };

NOINLINE void grow(struct vector *vector) {
    vector->capacity *= 2;
    vector->items = realloc(vector->items, vector->capacity * sizeof(long)); // <- here
}

int main(void) {
    struct vector vector = {malloc(5 * sizeof(long)), 5};
    for (size_t i = 0; i <= vector.capacity; i++)
        HIDE(vector.items)[i] = 0;
    grow(HIDE(&vector));
    return 0;
}
