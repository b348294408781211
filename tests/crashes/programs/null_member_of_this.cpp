//@ kind: null_dereference
//@ expression: theme_
//@ member: margin
//@ frames: indent main

// The view is laid out before it has a theme.
#include "bug.h"

namespace ui {
struct Theme { int colour, margin; };

class View {
public:
    NOINLINE int indent() const {
        return depth_ * theme_->margin; // <- here
    }

private:
    int depth_ = 2;
    Theme *theme_ = nullptr;
};
}

int main() {
    ui::View view;
    return HIDE(&view)->indent() > 0;
}
