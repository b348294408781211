//@ kind: null_dereference
//@ expression: cache->newest
//@ member: stamp
//@ frames: touch main

// The cache is empty. A handler logs the fault and raises it again.
#include <signal.h>
#include <unistd.h>
#include "bug.h"

struct line { long tag, stamp; };
struct cache { long clock; struct line *newest; };

static void on_fault(int number) {
    write(2, "fatal signal\n", 13);
    signal(number, SIG_DFL);
    raise(number);
}

NOINLINE void touch(struct cache *cache) {
    cache->newest->stamp = cache->clock; // <- here
}

int main(void) {
    signal(SIGSEGV, on_fault);
    struct cache cache = {99, 0};
    touch(HIDE(&cache));
    return 0;
}
