//@ kind: null_dereference
//@ expression: call->receiver
//@ member: refs
//@ frames: push_receiver main

// A free function has no receiver to retain.
#include "bug.h"

#define RETAIN(object) ((object)->refs++)

struct object { void *type; long refs; };
struct call { int argc; struct object *receiver; };

NOINLINE void push_receiver(struct call *call) {
    RETAIN(call->receiver); // <- here
    call->argc++;
}

int main(void) {
    struct call call = {0, 0};
    push_receiver(HIDE(&call));
    return 0;
}
