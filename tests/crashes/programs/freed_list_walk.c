//@ kind: use_after_free
//@ expression: node
//@ frames: drain main

// The loop reads `next` from a node that it has just freed.
#include <stdlib.h>
#include "bug.h"

struct node { struct node *next; char *name; int weight; };

NOINLINE int drain(struct node *node) {
    int total = 0;
    for (; node; node = node->next) {
        total += node->weight; // <- here
        free(HIDE(node));
    }
    return total;
}

int main(void) {
    struct node *node = calloc(1, sizeof *node);
    return drain(HIDE(node)) > 0;
}
