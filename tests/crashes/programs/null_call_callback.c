//@ kind: null_call
//@ expression: visit
//@ frames: for_each main
//@ flags: -fno-omit-frame-pointer

// No visitor was given.
#include "bug.h"

NOINLINE void for_each(const int *values, int count, void (*visit)(int)) {
    for (int i = 0; i < count; i++)
        visit(values[i]); // <- here
}

int main(void) {
    int values[] = {4, 8, 15};
    for_each(values, HIDE(3), HIDE((void (*)(int))0));
    return 0;
}
