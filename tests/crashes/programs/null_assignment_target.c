//@ kind: null_dereference
//@ expression: copy
//@ member: mode
//@ frames: inherit_mode main

// Both sides name the same field, and the destination is the missing one.
#include "bug.h"

struct inode { long size; int mode; };

NOINLINE void inherit_mode(struct inode *copy, const struct inode *original) {
    copy->mode = original->mode; // <- here
}

int main(void) {
    struct inode original = {4096, 0644};
    inherit_mode(HIDE((struct inode *)0), HIDE(&original));
    return 0;
}
