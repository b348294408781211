//@ kind: null_dereference
//@ expression: find_user(id)
//@ member: quota
//@ frames: quota_of main

// The lookup can fail.
#include "bug.h"

struct user { int id; long quota; };
struct user users[] = {{1, 100}, {2, 250}};

NOINLINE struct user *find_user(int id) {
    for (int i = 0; i < 2; i++)
        if (users[i].id == id)
            return &users[i];
    return 0;
}

NOINLINE long quota_of(int id) {
    return find_user(id)->quota; // <- here
}

int main(void) {
    return quota_of(HIDE(3)) > 0;
}
