//@ kind: assertion_failed
//@ message: size_ < Capacity
//@ frames: push main

// The third push does not fit.
#include <cassert>
#include "bug.h"

template <class T, int Capacity>
class FixedStack {
public:
    NOINLINE void push(T value) {
        assert(size_ < Capacity); // <- here
        items_[size_++] = value;
    }

private:
    T items_[Capacity];
    int size_ = 0;
};

int main() {
    FixedStack<short, 2> stack;
    for (int i = 0; i < HIDE(3); i++)
        HIDE(&stack)->push(i);
    return 0;
}
