//@ kind: null_dereference
//@ expression: head_
//@ member: value
//@ frames: starts_with main

// The queue is empty, so it has no first value to compare.
#include "bug.h"

template <class T>
class Queue {
    struct Link { Link *next; T value; };
    long size_ = 0;
    Link *head_ = nullptr;

public:
    NOINLINE bool starts_with(T wanted) const {
        return head_->value == wanted; // <- here
    }
};

int main() {
    Queue<double> queue;
    return HIDE(&queue)->starts_with(0.5) ? 3 : 0;
}
