//@ kind: uncaught_exception
//@ message: flush failed
//@ frames: main

// The handler in main is never reached, because the exception meets noexcept first.
#include <stdexcept>
#include "bug.h"

NOINLINE void flush(int pending) {
    if (pending)
        throw std::logic_error("flush failed");
}

NOINLINE int finish(int pending) noexcept {
    flush(pending);
    return HIDE(0);
}

int main() {
    try {
        return finish(HIDE(2)) != 0; // <- here
    } catch (...) {
        return 1;
    }
}
