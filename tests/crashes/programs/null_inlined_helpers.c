//@ kind: null_dereference
//@ expression: ring
//@ member: head
//@ frames: ring_advance ring_skip drop_input main

// The port has no receive ring.
#include "bug.h"

struct ring { char *data; unsigned head; };
struct port { unsigned dropped; struct ring *tx, *rx; };

static inline void ring_advance(struct ring *ring, unsigned bytes) {
    ring->head += bytes; // <- here
}

static inline void ring_skip(struct ring *ring, unsigned words) {
    ring_advance(ring, words * 4);
}

NOINLINE void drop_input(struct port *port, unsigned words) {
    ring_skip(port->rx, words);
    port->dropped++;
}

int main(void) {
    struct ring tx = {0, 0};
    struct port port = {0, &tx, 0};
    drop_input(HIDE(&port), HIDE(2));
    return 0;
}
