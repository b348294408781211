//@ kind: null_dereference
//@ expression: dynamic_cast<Circle *>(&shape)
//@ frames: radius_of main

// The shape is not a circle.
#include "bug.h"

struct Shape { virtual ~Shape() {} };
struct Circle : Shape { int radius; };
struct Square : Shape {};

NOINLINE int radius_of(Shape &shape) {
    return dynamic_cast<Circle *>(&shape)->radius; // <- here
}

int main() {
    Square square;
    return radius_of(*HIDE(&square)) > 0;
}
