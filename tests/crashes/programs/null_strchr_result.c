//@ kind: null_dereference
//@ expression: equals
//@ frames: split_option main

// The option has no `=`.
#include <string.h>
#include "bug.h"

NOINLINE char *split_option(char *option) {
    char *equals = strchr(option, '=');
    *equals = '\0'; // <- here
    return equals + 1;
}

int main(void) {
    char option[] = "verbose";
    return *split_option(HIDE(option));
}
