//@ kind: null_dereference
//@ expression: table->buckets[slot]
//@ member: hits
//@ frames: hits_for main

// The lookup assumes that every bucket is occupied.
#include "bug.h"

struct entry { unsigned key; long hits; };
struct table { unsigned size; struct entry **buckets; };

NOINLINE long hits_for(struct table *table, unsigned key) {
    unsigned slot = key & (table->size - 1);
    return table->buckets[slot]->hits; // <- here
}

int main(void) {
    struct entry only = {8, 3};
    struct entry *buckets[8] = {&only};
    struct table table = {8, buckets};
    return hits_for(HIDE(&table), HIDE(21)) > 0;
}
