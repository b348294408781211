//@ kind: wild_pointer
//@ expression: plugin->start
//@ frames: start_plugin main

// The descriptor was read back from disk, with a function address that means nothing here.
#include "bug.h"

struct plugin { int running; int (*start)(void); };

NOINLINE void start_plugin(struct plugin *plugin) {
    plugin->running = plugin->start(); // <- here
}

int main(void) {
    struct plugin plugin = {0, (int (*)(void))0x3badc0de40};
    start_plugin(HIDE(&plugin));
    return 0;
}
