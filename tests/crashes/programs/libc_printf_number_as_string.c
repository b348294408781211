//@ kind: wild_pointer
//@ frames: describe main

// A number is formatted with %s.
#include <stdio.h>
#include "bug.h"

NOINLINE int describe(char *out, long serial) {
    return snprintf(out, 64, "serial %s, batch %d", serial, 4) < 64; // <- here
}

int main(void) {
    char out[64];
    return describe(out, HIDE(987654321987L)) ? 0 : 3;
}
