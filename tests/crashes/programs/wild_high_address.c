//@ kind: wild_pointer
//@ expression: device
//@ member: status
//@ frames: is_ready main

// An address saved by an earlier process is used again. It is high and odd, and the stack is fine.
#include "bug.h"

struct device { char id; char status; };

NOINLINE int is_ready(const struct device *device) {
    return device->status == 1; // <- here
}

int main(void) {
    return is_ready(HIDE((struct device *)0x6ffe12345671)) ? 3 : 0;
}
