//@ kind: null_dereference
//@ expression: event
//@ member: column
//@ frames: click_column main

// Polling an empty queue yields no event.
#include "bug.h"

struct event {
    long time;
    struct { int row, column; };
};

NOINLINE int click_column(const struct event *event) {
    return event->column + 1; // <- here
}

int main(void) {
    return click_column(HIDE((struct event *)0)) > 80;
}
