//@ kind: trap
//@ frames: checked_get main

// The index is one past the end.
#include "bug.h"

NOINLINE int checked_get(const int *values, unsigned length, unsigned index) {
    if (index >= length)
        __builtin_trap(); // <- here
    return values[index];
}

int main(void) {
    int values[] = {2, 3, 5};
    return checked_get(values, HIDE(3), HIDE(3)) == 7;
}
