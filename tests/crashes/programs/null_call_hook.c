//@ kind: null_call
//@ expression: stream->ops->flush
//@ frames: close_stream main

// An optional operation is called without a check.
#include "bug.h"

struct stream;
struct ops { int (*read)(struct stream *); int (*flush)(struct stream *); };
struct stream { int open; const struct ops *ops; };

static int read_nothing(struct stream *stream) { return 0; }

NOINLINE void close_stream(struct stream *stream) {
    stream->ops->flush(stream); // <- here
    stream->open = 0;
}

int main(void) {
    static const struct ops read_only = {.read = read_nothing};
    struct stream stream = {1, &read_only};
    close_stream(HIDE(&stream));
    return 0;
}
