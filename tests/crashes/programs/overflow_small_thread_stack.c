//@ kind: stack_overflow
//@ frames: flood flood worker

// The recursion is finite, and too deep for the thread's small stack.
#include <pthread.h>
#include "bug.h"

NOINLINE long flood(long remaining) {
    char visited[200];
    HIDE(visited)[0] = 1;
    if (remaining == 0)
        return 0;
    return flood(remaining - 1) + HIDE(visited)[0];
}

NOINLINE void *worker(void *unused) {
    return (void *)HIDE(flood(5000));
}

int main(void) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 256 << 10);
    pthread_t thread;
    pthread_create(&thread, &attributes, worker, 0);
    pthread_join(thread, 0);
    return 0;
}
