//@ kind: assertion_failed
//@ message: released more often than acquired
//@ frames: release worker
//@ flags: -static

// The worker releases a lease that it never took.
#include <assert.h>
#include <pthread.h>
#include "bug.h"

int leases;

NOINLINE void release(void) {
    assert(leases > 0 && "released more often than acquired"); // <- here
    leases--;
}

NOINLINE void *worker(void *unused) {
    release();
    return 0;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, 0, worker, 0);
    pthread_join(thread, 0);
    return 0;
}
