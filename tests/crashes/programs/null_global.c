//@ kind: null_dereference
//@ expression: settings
//@ member: verbosity
//@ frames: should_log main

// Logging starts before the settings are loaded.
#include "bug.h"

struct settings { const char *path; int verbosity; };
struct settings *settings;

NOINLINE int should_log(int level) {
    return level <= settings->verbosity; // <- here
}

int main(void) {
    return should_log(HIDE(2)) ? 3 : 0;
}
