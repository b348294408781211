//@ kind: null_dereference
//@ expression: b
//@ member: priority
//@ frames: runs_before main

// The second task is missing.
#include "bug.h"

struct task { const char *name; int priority; };

NOINLINE int runs_before(const struct task *a, const struct task *b) {
    return a->priority > b->priority; // <- here
}

int main(void) {
    struct task flush = {"flush", 4};
    return runs_before(HIDE(&flush), HIDE((struct task *)0)) ? 3 : 0;
}
