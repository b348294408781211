//@ kind: null_call
//@ expression: on_press_
//@ frames: press main

// Nothing is connected to the button.
#include "bug.h"

class Button {
public:
    NOINLINE void press() {
        on_press_(id_); // <- here
        presses_++;
    }

private:
    int id_ = 7, presses_ = 0;
    void (*on_press_)(int) = nullptr;
};

int main() {
    Button button;
    HIDE(&button)->press();
    return 0;
}
