//@ kind: null_dereference
//@ expression: buffer->data
//@ frames: assign main

// The buffer's storage was never reserved.
#include <string.h>
#include "bug.h"

struct buffer { size_t length; char *data; };

NOINLINE void assign(struct buffer *buffer, const char *bytes, size_t length) {
    memcpy(buffer->data, bytes, length); // <- here
    buffer->length = length;
}

int main(void) {
    struct buffer buffer = {0, 0};
    assign(HIDE(&buffer), "a line of moderate length", HIDE(25));
    return 0;
}
