//@ kind: null_dereference
//@ expression: options.font
//@ member: size
//@ frames: line_height main

// The initialiser leaves out the font.
#include "bug.h"

struct font { const char *family; int size; };
struct options { long width, height, spacing; struct font *font; long indent; };

NOINLINE long line_height(struct options options) {
    return options.font->size + options.spacing; // <- here
}

int main(void) {
    struct options options = {.width = 80, .height = 24, .spacing = 2};
    return line_height(*HIDE(&options)) > 10;
}
