//@ kind: divide_by_zero
//@ frames: scale main
//@ arch: x86_64

// A 128-bit division runs in a helper of the compiler's.
#include "bug.h"

NOINLINE unsigned long scale(unsigned long value, unsigned long times, unsigned long per) {
    unsigned long result = (unsigned __int128)value * times / per; // <- here
    return HIDE(result);
}

int main(void) { return scale(HIDE(5), HIDE(7), HIDE(0)) > 0; }
