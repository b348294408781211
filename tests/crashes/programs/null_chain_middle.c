//@ kind: null_dereference
//@ expression: widget->window->screen
//@ member: mode
//@ frames: screen_width main

// The window has not been placed on a screen yet.
#include "bug.h"

struct mode { int height, width; };
struct screen { int index; struct mode *mode; };
struct window { const char *title; struct screen *screen; };
struct widget { long flags; struct window *window; };

NOINLINE int screen_width(struct widget *widget) {
    return widget->window->screen->mode->width; // <- here
}

int main(void) {
    struct window window = {"editor", 0};
    struct widget button = {1, &window};
    return screen_width(HIDE(&button)) > 640;
}
