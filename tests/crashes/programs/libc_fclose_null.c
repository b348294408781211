//@ kind: null_dereference
//@ expression: file
//@ frames: can_open main

// The file is closed even if it did not open.
#include <stdio.h>
#include "bug.h"

NOINLINE int can_open(const char *path) {
    FILE *file = fopen(path, "r");
    fclose(file); // <- here
    return 1;
}

int main(void) {
    can_open("/dev/null/missing");
    return 0;
}
