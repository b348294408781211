//@ kind: heap_corruption
//@ message: free(): invalid pointer
//@ frames: consume main

// The pointer has moved past the leading spaces by the time it is freed.
#include <stdlib.h>
#include <string.h>
#include "bug.h"

NOINLINE int consume(char *line) {
    while (*line == ' ')
        line++;
    int first = *line;
    free(line); // <- here
    return first;
}

int main(void) {
    return consume(HIDE(strdup("   indented"))) != 'i';
}
