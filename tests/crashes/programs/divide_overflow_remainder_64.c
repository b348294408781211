//@ kind: divide_overflow
//@ frames: is_whole main
//@ arch: x86_64

// The remainder would be zero, but the quotient overflows on the way to it.
#include <limits.h>
#include "bug.h"

struct fraction { long numerator, denominator; };

NOINLINE int is_whole(const struct fraction *fraction) {
    return fraction->numerator % fraction->denominator == 0; // <- here
}

int main(void) {
    struct fraction fraction = {LONG_MIN, -1};
    return is_whole(HIDE(&fraction)) ? 0 : 3;
}
