//@ kind: stack_overflow
//@ frames: blur main

// One local array is larger than the whole stack.
#include "bug.h"

NOINLINE int blur(int seed) {
    float scratch[4096][4096];
    scratch[0][0] = seed;
    return HIDE(&scratch[0][0])[0];
}

int main(void) {
    return blur(HIDE(3)) != 3;
}
