//@ kind: null_call
//@ expression: device->ops->close
//@ frames: toggle main

// The driver can open but not close.
#include "bug.h"

struct device;
struct ops { int (*open)(struct device *); int (*close)(struct device *); };
struct device { struct ops *ops; int is_up; };

static int open_it(struct device *device) { return 0; }

NOINLINE int toggle(struct device *device) {
    if (device->is_up)
        return device->ops->close(device); // <- here
    return device->ops->open(device);
}

int main(void) {
    struct ops ops = {open_it, 0};
    struct device device = {&ops, 1};
    return toggle(HIDE(&device)) > 0;
}
