//@ kind: uncaught_exception
//@ frames: check_status main

// An error code is thrown as a bare int.
#include "bug.h"

NOINLINE void check_status(int status) {
    if (status != 0)
        throw status; // <- here
}

int main() {
    check_status(HIDE(42));
    return 0;
}
