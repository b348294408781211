//@ kind: stack_overflow
//@ frames: depth depth main

// The directory is its own ancestor.
#include "bug.h"

struct directory { struct directory *parent; };

NOINLINE int depth(struct directory *directory) {
    if (!directory)
        return 0;
    return HIDE(depth(directory->parent)) + 1;
}

int main(void) {
    struct directory home, user = {&home};
    home.parent = &user;
    return depth(HIDE(&user)) > 8;
}
