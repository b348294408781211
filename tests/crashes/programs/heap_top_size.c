//@ kind: heap_corruption
//@ message: corrupted top size
//@ frames: new_page main

// Filling one block runs into the free space behind it.
#include <stdlib.h>
#include <string.h>
#include "bug.h"

NOINLINE char *new_page(size_t size) {
    char *page = malloc(size); // <- here
    page[0] = 0;
    return page;
}

int main(void) {
    char *first = new_page(2008);
    memset(HIDE(first), 0xff, HIDE(2024));
    return HIDE(new_page(4000)) == 0;
}
