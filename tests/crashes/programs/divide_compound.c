//@ kind: divide_by_zero
//@ expression: end - start
//@ frames: throughput main
//@ arch: x86_64

// The transfer ended within one clock tick.
#include "bug.h"

NOINLINE long throughput(long bytes, long start, long end) {
    return bytes * 1000 / (end - start); // <- here
}

int main(void) {
    return throughput(HIDE(4096), HIDE(1700), HIDE(1700)) > 0;
}
