//@ kind: uncaught_exception
//@ message: schema version 9 is not supported
//@ frames: open_database main

// Nothing catches the error.
#include <stdexcept>
#include "bug.h"

NOINLINE void open_database(int version) {
    if (version > 7)
        throw std::runtime_error(version == 8 ? "schema needs migrating" : "schema version 9 is not supported"); // <- here
}

int main() {
    open_database(HIDE(9));
    return 0;
}
