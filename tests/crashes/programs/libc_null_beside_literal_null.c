//@ kind: null_dereference
//@ expression: getenv("NO_SUCH_PORT")
//@ frames: port main

// The literal NULL is fine; the variable is not set.
#include <stdlib.h>
#include "bug.h"

NOINLINE long port(void) {
    long value = strtol(getenv("NO_SUCH_PORT"), NULL, 10); // <- here
    return HIDE(value);
}

int main(void) { return port() > 0; }
