//@ kind: write_to_readonly
//@ expression: limits
//@ member: retries
//@ frames: allow_retries main

// The shared defaults are changed in place of a copy.
#include "bug.h"

struct limits { int timeout, retries; };
static const struct limits defaults = {30, 3};

NOINLINE void allow_retries(struct limits *limits, int retries) {
    limits->retries = retries; // <- here
}

int main(void) {
    allow_retries(HIDE((struct limits *)&defaults), 5);
    return 0;
}
