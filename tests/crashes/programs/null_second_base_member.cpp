//@ kind: null_dereference
//@ expression: sprite
//@ member: layer
//@ frames: layer_of main

// The field comes from the second base class of a missing object.
#include "bug.h"

struct Named { const char *name; };
struct Drawable { int opacity, layer; };
struct Sprite : Named, Drawable { int frame; };

NOINLINE int layer_of(const Sprite *sprite) {
    return sprite->layer; // <- here
}

int main() {
    return layer_of(HIDE(static_cast<Sprite *>(nullptr))) > 0;
}
