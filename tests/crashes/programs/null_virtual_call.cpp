//@ kind: null_dereference
//@ expression: shape
//@ frames: doubled_area main

// The factory knows no such shape, so there is no vtable to read.
#include "bug.h"

struct Shape {
    virtual ~Shape() = default;
    virtual int area() const = 0;
};

NOINLINE int doubled_area(const Shape *shape) {
    return shape->area() * 2; // <- here
}

int main() {
    return doubled_area(HIDE(static_cast<Shape *>(nullptr))) > 0;
}
