//@ kind: null_dereference
//@ expression: config
//@ member: port
//@ frames: port_of main

// The reference was made from a null pointer.
#include "bug.h"

struct Config { const char *host; int port; };

NOINLINE int port_of(const Config &config) {
    return config.port; // <- here
}

int main() {
    Config *loaded = HIDE(static_cast<Config *>(nullptr));
    return port_of(*loaded) == 80;
}
