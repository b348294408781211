//@ kind: execute_non_code
//@ expression: entry
//@ frames: run_compiled main

// Generated code is run from memory that was never made executable.
#include <stdlib.h>
#include <string.h>
#include "bug.h"

NOINLINE int run_compiled(void *code) {
    int (*entry)(void) = (int (*)(void))code;
    return entry() + 1; // <- here
}

int main(void) {
    void *code = malloc(64);
    memset(code, 0xc3, 64);
    return run_compiled(HIDE(code)) == 1;
}
