//@ kind: stack_smashing
//@ message: stack smashing detected
//@ frames: load_weights
//@ flags: -fstack-protector-all -static

// The count is for twice as many elements as the array holds.
#include "bug.h"

NOINLINE void fill(int *values, int count) {
    for (int i = 0; i < count; i++)
        values[i] = 1000 + i;
}

NOINLINE int load_weights(int count) {
    int weights[8];
    fill(weights, count);
    return HIDE(weights)[3];
}

int main(void) {
    return load_weights(HIDE(16)) == 0;
}
