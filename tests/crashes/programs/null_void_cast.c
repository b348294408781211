//@ kind: null_dereference
//@ expression: user_data
//@ member: bytes
//@ frames: on_chunk feed main

// The callback was registered without its state.
#include "bug.h"

struct progress { int chunks; long bytes; };

NOINLINE void on_chunk(void *user_data, long size) {
    ((struct progress *)user_data)->bytes += size; // <- here
}

NOINLINE void feed(void (*callback)(void *, long), void *user_data, int chunks) {
    for (int i = 0; i < chunks; i++)
        callback(user_data, 512);
}

int main(void) {
    feed(HIDE(&on_chunk), HIDE((void *)0), HIDE(4));
    return 0;
}
