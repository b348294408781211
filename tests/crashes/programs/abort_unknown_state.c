//@ kind: abort
//@ frames: advance main

// The state machine gives up on a state that it does not know.
#include <stdlib.h>
#include "bug.h"

enum state { IDLE, CONNECTING, OPEN, DRAINING };

NOINLINE enum state advance(enum state state) {
    switch (state) {
    case IDLE: return CONNECTING;
    case CONNECTING: return OPEN;
    case OPEN: return IDLE;
    default: abort(); // <- here
    }
}

int main(void) {
    return advance(HIDE(DRAINING)) == IDLE;
}
