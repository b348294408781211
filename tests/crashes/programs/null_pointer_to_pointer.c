//@ kind: null_dereference
//@ expression: *top
//@ member: below
//@ frames: pop main

// One pop too many.
#include "bug.h"

struct cell { long value; struct cell *below; };

NOINLINE void pop(struct cell **top) {
    *top = (*top)->below; // <- here
}

int main(void) {
    struct cell only = {1, 0};
    struct cell *stack = &only;
    pop(HIDE(&stack));
    pop(HIDE(&stack));
    return stack != 0;
}
