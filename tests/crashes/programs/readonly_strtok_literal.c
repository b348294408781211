//@ kind: write_to_readonly
//@ frames: count_fields main

// strtok writes into the literal that it is given.
#include <string.h>
#include "bug.h"

NOINLINE int count_fields(char *line) {
    int count = 0;
    char *field = strtok(line, ","); // <- here
    for (; field; field = strtok(0, ","))
        count++;
    return count;
}

int main(void) {
    return count_fields(HIDE((char *)"red,green,blue")) != 3;
}
