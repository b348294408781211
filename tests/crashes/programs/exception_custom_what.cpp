//@ kind: uncaught_exception
//@ message: disk quota exceeded
//@ frames: reserve main

// The exception computes its text, and the only handler is for another type.
#include <exception>
#include "bug.h"

namespace storage {
struct Busy {};

class QuotaError : public std::exception {
public:
    explicit QuotaError(bool hard) : hard_(hard) {}
    const char *what() const noexcept override { return hard_ ? "disk quota exceeded" : "disk nearly full"; }

private:
    bool hard_;
};

NOINLINE void reserve(long blocks) {
    if (blocks > 100)
        throw QuotaError(blocks > 200); // <- here
}
}

int main() {
    try {
        storage::reserve(HIDE(500));
    } catch (const storage::Busy &) {
        return 1;
    }
    return 0;
}
