//@ kind: null_dereference
//@ expression: summary
//@ member: checksum
//@ frames: digest main

// The result is stored, after several calls, through a pointer that was never checked.
#include "bug.h"

struct summary { long length; unsigned checksum; };

NOINLINE unsigned mix(unsigned state, unsigned char byte) {
    return state * 31 + byte;
}

NOINLINE void digest(const char *text, struct summary *summary) {
    unsigned state = 17;
    while (*text)
        state = mix(state, *text++);
    summary->checksum = state; // <- here
}

int main(void) {
    digest(HIDE("payload"), HIDE((struct summary *)0));
    return 0;
}
