//@ kind: null_dereference
//@ expression: histogram
//@ member: counts
//@ frames: record main
//@ flags: -static

// The histogram was never created.
#include "bug.h"

struct histogram { long lowest, highest; int counts[32]; };

NOINLINE void record(struct histogram *histogram, int bucket) {
    histogram->counts[bucket]++; // <- here
}

int main(void) {
    record(HIDE((struct histogram *)0), HIDE(9));
    return 0;
}
