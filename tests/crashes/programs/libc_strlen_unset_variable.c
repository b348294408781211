//@ kind: null_dereference
//@ expression: prefix
//@ frames: path_length main
//@ flags: -static

// The environment variable is not set.
#include <stdlib.h>
#include <string.h>
#include "bug.h"

NOINLINE size_t path_length(size_t name_length) {
    const char *prefix = getenv("LEDGER_INSTALL_PREFIX_OVERRIDE");
    return strlen(prefix) + 1 + name_length; // <- here
}

int main(void) {
    return path_length(HIDE(6)) > 255;
}
