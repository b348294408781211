//@ kind: null_dereference
//@ expression: totals
//@ member: sum
//@ frames: operator() repeat main

// The lambda captures the pointer by value, before it is set.
#include "bug.h"

struct Totals { int count; long sum; };

struct Loop {
    int turns;

    template <class Body>
    NOINLINE void repeat(Body &body) {
        for (int i = 0; i < turns; i++)
            body(i + 1);
    }
};

int main() {
    Totals storage{};
    Totals *totals = HIDE(static_cast<Totals *>(nullptr));
    auto add = [totals](int value) NOINLINE {
        totals->sum += value; // <- here
    };
    totals = &storage;
    Loop{HIDE(3)}.repeat(*HIDE(&add));
    return storage.sum;
}
