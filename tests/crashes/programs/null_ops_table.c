//@ kind: null_dereference
//@ expression: driver->ops
//@ member: probe
//@ frames: attach main

// The table is missing, so the fault is in loading the callee and no call is made.
#include "bug.h"

struct ops { void (*reset)(void); int (*probe)(int); };
struct driver { int attached; struct ops *ops; };

NOINLINE void attach(struct driver *driver, int bus) {
    driver->attached = driver->ops->probe(bus); // <- here
}

int main(void) {
    struct driver driver = {0, 0};
    attach(HIDE(&driver), 2);
    return 0;
}
