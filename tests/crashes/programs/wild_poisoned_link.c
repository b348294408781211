//@ kind: wild_pointer
//@ expression: timer->next
//@ member: prev
//@ frames: cancel main

// The timer is cancelled twice; the first time poisons its links.
#include "bug.h"

struct timer { struct timer *next, *prev; };

NOINLINE void cancel(struct timer *timer) {
    timer->next->prev = timer->prev; // <- here
    timer->prev->next = timer->next;
    timer->next = timer->prev = (struct timer *)0xdead000000000100;
}

int main(void) {
    struct timer head, timer = {&head, &head};
    head.next = head.prev = &timer;
    cancel(HIDE(&timer));
    cancel(HIDE(&timer));
    return 0;
}
