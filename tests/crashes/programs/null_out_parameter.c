//@ kind: null_dereference
//@ expression: end
//@ frames: parse_number main

// The caller takes `end` to be optional.
#include "bug.h"

NOINLINE int parse_number(const char *text, const char **end) {
    int value = 0;
    while (*text >= '0' && *text <= '9')
        value = value * 10 + (*text++ - '0');
    *end = text; // <- here
    return value;
}

int main(void) {
    return parse_number(HIDE("128kb"), HIDE((const char **)0)) != 128;
}
