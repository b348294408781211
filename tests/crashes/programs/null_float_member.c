//@ kind: null_dereference
//@ expression: part->material
//@ member: density
//@ frames: mass main

// The part has no material.
#include "bug.h"

struct material { float hardness; double density; };
struct part { double volume; struct material *material; };

NOINLINE double mass(const struct part *part) {
    return part->volume * part->material->density; // <- here
}

int main(void) {
    struct part bolt = {0.25, 0};
    return mass(HIDE(&bolt)) > 1.0;
}
