//@ kind: null_dereference
//@ expression: console
//@ member: cursor
//@ frames: home main

// The field lies so far into the struct that the faulting address is well past the first pages.
#include "bug.h"

struct console { char scrollback[200000]; int cursor; };

NOINLINE void home(struct console *console) {
    console->cursor = 0; // <- here
}

int main(void) {
    home(HIDE((struct console *)0));
    return 0;
}
