//@ kind: null_call
//@ frames: shut_down main

// The hook is unset. When optimised, `notify` jumps to it and leaves no frame.
#include "bug.h"

void (*exit_hook)(int);
int stopped;

NOINLINE void notify(int status) {
    exit_hook(status);
}

NOINLINE void shut_down(void) {
    notify(HIDE(1)); // <- here
    stopped = 1;
}

int main(void) {
    shut_down();
    return 0;
}
