//@ kind: stack_overflow
//@ frames: width width main

// The override means to call the base version and calls itself.
#include "bug.h"

struct Label {
    virtual int width() const { return 40; }
};

struct FramedLabel : Label {
    NOINLINE int width() const override { return HIDE(width()) + 2; }
};

int main() {
    FramedLabel label;
    return HIDE(static_cast<Label *>(&label))->width() != 42;
}
