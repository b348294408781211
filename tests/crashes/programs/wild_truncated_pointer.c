//@ kind: wild_pointer
//@ expression: channel
//@ member: pending
//@ frames: pending_on main

// The pointer went through a 32-bit cookie.
#include "bug.h"

struct channel { long id; int pending; };

NOINLINE int pending_on(unsigned cookie) {
    struct channel *channel = (struct channel *)(unsigned long)cookie;
    return channel->pending; // <- here
}

int main(void) {
    unsigned long address = 0x7f3a9c41e2a0;
    return pending_on(HIDE((unsigned)address)) > 0;
}
