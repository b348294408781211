//@ kind: null_dereference
//@ expression: spare->screen
//@ member: width
//@ frames: width main

// Both screens are missing, but only one is asked for.
#include "bug.h"

struct screen { int height, width; };
struct output { int enabled; struct screen *screen; };

NOINLINE int width(struct output *first, struct output *spare) {
    return first->enabled ? first->screen->width : spare->screen->width; // <- here
}

int main(void) {
    struct output first = {0, 0}, spare = {1, 0};
    return width(HIDE(&first), HIDE(&spare)) > 0;
}
