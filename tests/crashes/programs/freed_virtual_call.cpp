//@ kind: use_after_free
//@ expression: listener
//@ frames: notify main

// The listener was deleted but is still registered.
#include "bug.h"

struct Listener { virtual int on_event(int code) { return code; } virtual ~Listener() {} };

NOINLINE int notify(Listener *listener) {
    return listener->on_event(1) + 1; // <- here
}

int main() {
    Listener *listener = new Listener;
    delete HIDE(listener);
    return notify(HIDE(listener)) > 0;
}
