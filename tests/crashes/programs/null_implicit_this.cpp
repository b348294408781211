//@ kind: null_dereference
//@ expression: this
//@ member: count_
//@ frames: bump main

// A method is called on a counter that does not exist.
#include "bug.h"

class Counter {
public:
    NOINLINE void bump() {
        count_ += 1; // <- here
    }

private:
    const char *name_ = "hits";
    long count_ = 0;
};

int main() {
    Counter *counter = HIDE(static_cast<Counter *>(nullptr));
    counter->bump();
    return 0;
}
