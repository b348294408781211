//@ kind: null_dereference
//@ expression: text.bytes
//@ frames: last_byte main

// The slice has a length and no storage.
#include "bug.h"

struct slice { long length; const char *bytes; };

NOINLINE int last_byte(struct slice text) {
    return text.bytes[text.length - 1]; // <- here
}

int main(void) {
    struct slice text = {HIDE(12), HIDE((char *)0)};
    return last_byte(text) == '\n';
}
