//@ kind: stack_overflow
//@ frames: read_message main

// A length from the message header goes straight to alloca.
#include <alloca.h>
#include "bug.h"

NOINLINE int read_message(unsigned length) {
    char *body = alloca(length);
    body[0] = 'M';
    return HIDE(body)[0];
}

int main(void) {
    return read_message(HIDE(48u << 20)) != 'M';
}
