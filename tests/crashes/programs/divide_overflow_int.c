//@ kind: divide_overflow
//@ frames: evaluate main
//@ arch: x86_64

// The check for zero misses the one quotient that does not fit.
#include <limits.h>
#include "bug.h"

NOINLINE int evaluate(int left, int right) {
    if (right == 0)
        return 0;
    return left / right; // <- here
}

int main(void) {
    return evaluate(HIDE(INT_MIN), HIDE(-1)) > 0;
}
