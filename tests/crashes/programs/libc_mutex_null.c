//@ kind: null_dereference
//@ expression: queue->lock
//@ frames: enqueue producer

// The queue's lock was never created.
#include <pthread.h>
#include "bug.h"

struct queue { int length; pthread_mutex_t *lock; };

NOINLINE void enqueue(struct queue *queue) {
    pthread_mutex_lock(queue->lock); // <- here
    queue->length++;
    pthread_mutex_unlock(queue->lock);
}

NOINLINE void *producer(void *queue) {
    enqueue(queue);
    return 0;
}

int main(void) {
    struct queue queue = {0, 0};
    pthread_t thread;
    pthread_create(&thread, 0, producer, &queue);
    pthread_join(thread, 0);
    return 0;
}
