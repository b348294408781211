//@ kind: null_dereference
//@ expression: strtok(NULL, "=")
//@ frames: parse main

// The setting has no value.
#include <stdlib.h>
#include <string.h>
#include "bug.h"

NOINLINE int parse(char *setting) {
    strtok(setting, "=");
    int value = atoi(strtok(NULL, "=")); // <- here
    return HIDE(value);
}

int main(void) {
    char setting[] = "port";
    return parse(setting) > 0;
}
