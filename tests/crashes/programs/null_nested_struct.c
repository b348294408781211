//@ kind: null_dereference
//@ expression: camera->target
//@ member: body.pos.y
//@ frames: target_height main

// The camera follows nothing.
#include "bug.h"

struct point { int x, y; };
struct body { struct point speed, pos; };
struct actor { long id; struct body body; };
struct camera { int zoom; struct actor *target; };

NOINLINE int target_height(struct camera *camera) {
    return camera->target->body.pos.y * camera->zoom; // <- here
}

int main(void) {
    struct camera camera = {2, 0};
    return target_height(HIDE(&camera)) > 0;
}
