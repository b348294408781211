//@ kind: heap_corruption
//@ message: double free detected
//@ frames: drop_message main

// A shallow copy shares its body with the original.
#include <stdlib.h>
#include "bug.h"

struct message { char *body; int live; };

NOINLINE void drop_message(struct message *message) {
    free(message->body); // <- here
    message->live = 0;
}

int main(void) {
    struct message original = {malloc(40), 1};
    struct message copy = original;
    drop_message(HIDE(&original));
    drop_message(HIDE(&copy));
    return 0;
}
