//@ kind: divide_by_zero
//@ expression: stats->count
//@ frames: average main
//@ arch: x86_64

// The average of no samples.
#include "bug.h"

struct stats { int sum, count; };

NOINLINE int average(const struct stats *stats) {
    return stats->sum / stats->count; // <- here
}

int main(void) {
    struct stats stats = {0, 0};
    return average(HIDE(&stats)) > 0;
}
