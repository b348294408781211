//@ kind: sent_signal
//@ frames: spin main

// A watchdog process sends SIGABRT to its stuck parent, which never calls abort.
#include <signal.h>
#include <unistd.h>
#include "bug.h"

volatile int finished;

NOINLINE void spin(int watchdog) {
    write(watchdog, "s", 1);
    while (!finished) {}
}

int main(void) {
    int channel[2];
    pipe(channel);
    pid_t parent = getpid();
    if (fork() == 0) {
        char started;
        close(channel[1]);
        if (read(channel[0], &started, 1) == 1)
            kill(parent, SIGABRT);
        _exit(0);
    }
    spin(channel[1]);
    return 0;
}
