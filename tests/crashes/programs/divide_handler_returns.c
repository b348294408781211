//@ kind: divide_by_zero
//@ expression: tick_rate
//@ frames: to_seconds main
//@ arch: x86_64

// The clock is not calibrated. A one-shot handler logs and returns, so the division faults again.
#include <signal.h>
#include <unistd.h>
#include "bug.h"

unsigned tick_rate;

static void on_fault(int number) {
    write(2, "arithmetic fault\n", 17);
}

NOINLINE unsigned to_seconds(unsigned ticks) {
    return ticks / tick_rate + 1; // <- here
}

int main(void) {
    struct sigaction action = {.sa_handler = on_fault, .sa_flags = SA_RESETHAND};
    sigaction(SIGFPE, &action, 0);
    return to_seconds(HIDE(5000)) > 1;
}
