//@ kind: null_dereference
//@ expression: edge->from
//@ member: rank
//@ frames: slack main

// The edge has lost its source.
#include "bug.h"

struct vertex { int id, rank; };
struct edge { struct vertex *from, *to; };

NOINLINE int slack(const struct edge *edge) {
    return edge->to->rank - edge->from->rank; // <- here
}

int main(void) {
    struct vertex sink = {2, 5};
    struct edge edge = {0, &sink};
    return slack(HIDE(&edge)) > 1;
}
