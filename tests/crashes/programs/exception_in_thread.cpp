//@ kind: uncaught_exception
//@ message: bad frame header
//@ frames: decode_frame

// The handler is on the thread that joins, not the one that throws.
#include <stdexcept>
#include <thread>
#include "bug.h"

NOINLINE void decode_frame(int magic) {
    if (magic != 0x47)
        throw std::invalid_argument("bad frame header"); // <- here
}

int main() {
    try {
        std::thread decoder(decode_frame, HIDE(0x11));
        decoder.join();
    } catch (const std::exception &) {
        return 1;
    }
    return 0;
}
