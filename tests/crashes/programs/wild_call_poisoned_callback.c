//@ kind: wild_pointer
//@ expression: request->done
//@ frames: complete main

// A recycled request is completed again, after it was filled with a debug pattern.
#include <string.h>
#include "bug.h"

struct request { long id; void (*done)(struct request *); };

NOINLINE void complete(struct request *request) {
    request->done(request); // <- here
    request->id = 0;
}

int main(void) {
    struct request request;
    memset(&request, 0x6c, sizeof request);
    complete(HIDE(&request));
    return 0;
}
