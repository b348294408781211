//@ kind: sent_signal
//@ frames: wait_for_work main

// Another process sends SIGSEGV. No memory access has failed.
#include <signal.h>
#include <unistd.h>
#include "bug.h"

NOINLINE void wait_for_work(void) {
    sigset_t none;
    sigemptyset(&none);
    for (;;)
        sigsuspend(&none); // <- here
}

int main(void) {
    sigset_t held;
    sigemptyset(&held);
    sigaddset(&held, SIGSEGV);
    sigprocmask(SIG_BLOCK, &held, 0);
    pid_t parent = getpid();
    if (fork() == 0)
        _exit(kill(parent, SIGSEGV));
    wait_for_work();
    return 0;
}
