//@ kind: execute_non_code
//@ expression: listener->callback
//@ frames: fire main

// The callback and its argument were registered the wrong way round.
#include "bug.h"

struct listener { void (*callback)(void *); void *argument; int fired; };
long click_counts[8] = {1};

static void on_click(void *counts) { ++*(long *)counts; }

NOINLINE void fire(struct listener *listener) {
    listener->callback(listener->argument); // <- here
    listener->fired = 1;
}

int main(void) {
    struct listener listener = {(void (*)(void *))click_counts, (void *)on_click};
    fire(HIDE(&listener));
    return 0;
}
