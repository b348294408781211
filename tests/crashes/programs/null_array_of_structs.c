//@ kind: null_dereference
//@ expression: routes[i].link
//@ member: mtu
//@ frames: buffer_space main

// One route has no link.
#include "bug.h"

struct link { char name[8]; int mtu; };
struct route { unsigned prefix, mask; long metric; struct link *link; };

NOINLINE int buffer_space(const struct route *routes, int count) {
    int bytes = 0;
    for (int i = 0; i < count; i++)
        bytes += routes[i].link->mtu; // <- here
    return bytes;
}

int main(void) {
    struct link wired = {"eth0", 1500};
    struct route routes[] = {{1, 8, 0, &wired}, {2, 16, 5, &wired}, {3, 24, 9, 0}};
    return buffer_space(HIDE(routes), HIDE(3)) < 1280;
}
