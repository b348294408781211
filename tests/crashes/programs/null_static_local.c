//@ kind: null_dereference
//@ expression: pool
//@ member: used
//@ frames: take_slot main

// The lazy initialisation does not check its allocation.
#include <stdlib.h>
#include "bug.h"

struct pool { size_t capacity, used; };

NOINLINE size_t take_slot(size_t capacity) {
    static struct pool *pool;
    if (!pool)
        pool = calloc(capacity, 64);
    return pool->used++; // <- here
}

int main(void) {
    return take_slot(HIDE((size_t)-1)) != 0;
}
