//@ kind: null_dereference
//@ expression: cursor
//@ member: id
//@ frames: find_job main

// The search runs off the end when the id is absent.
#include "bug.h"

struct job { struct job *next; int id; };

NOINLINE struct job *find_job(struct job *first, int id) {
    struct job *cursor = first;
    while (cursor->id != id) // <- here
        cursor = cursor->next;
    return cursor;
}

int main(void) {
    struct job c = {0, 3}, b = {&c, 2}, a = {&b, 1};
    return find_job(HIDE(&a), HIDE(9)) != 0;
}
