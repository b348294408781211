//@ kind: stack_smashing
//@ message: stack smashing detected
//@ frames: greet
//@ flags: -fstack-protector-strong -U_FORTIFY_SOURCE

// The name is longer than its buffer.
#include <string.h>
#include "bug.h"

NOINLINE int greet(const char *name) {
    char line[16];
    strcpy(line, name);
    return HIDE(line)[0];
}

int main(void) {
    return greet(HIDE("Wolfeschlegelsteinhausenbergerdorff the Elder")) == 0;
}
