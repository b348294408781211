//@ kind: null_dereference
//@ expression: current
//@ member: depth
//@ frames: enter_scope worker

// Only the main thread sets its context.
#include <pthread.h>
#include "bug.h"

struct context { const char *name; int depth; };
_Thread_local struct context *current;

NOINLINE void enter_scope(void) {
    current->depth++; // <- here
}

NOINLINE void *worker(void *unused) {
    enter_scope();
    return 0;
}

int main(void) {
    struct context context = {"main", 0};
    current = &context;
    enter_scope();
    pthread_t thread;
    pthread_create(&thread, 0, worker, 0);
    pthread_join(thread, 0);
    return 0;
}
