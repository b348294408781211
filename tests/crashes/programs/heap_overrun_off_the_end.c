//@ kind: heap_overflow
//@ expression: cells
//@ frames: clear main
//@ arch: x86_64

// The count is far too large for the block.
#include <stdlib.h>
#include "bug.h"

NOINLINE void clear(volatile long *cells, long count) {
    for (long i = 0; i < count; i++)
        cells[i] = i; // <- here
}

int main(void) {
    clear(malloc(64), HIDE(1L << 28));
    return 0;
}
