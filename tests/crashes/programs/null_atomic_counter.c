//@ kind: null_dereference
//@ expression: shard->stats
//@ member: requests
//@ frames: count_request main

// Statistics are switched off for this shard.
#include "bug.h"

struct stats { long started; _Atomic long requests; };
struct shard { int id; struct stats *stats; };

NOINLINE void count_request(struct shard *shard) {
    shard->stats->requests += 1; // <- here
}

int main(void) {
    struct shard shard = {3, 0};
    count_request(HIDE(&shard));
    return 0;
}
