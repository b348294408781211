//@ kind: wild_pointer
//@ expression: scene->lights[i]
//@ member: power
//@ frames: total_power main

// The count includes a slot that still holds the allocator's fill pattern.
#include <string.h>
#include "bug.h"

struct light { int colour, power; };
struct scene { int count; struct light *lights[4]; };

NOINLINE int total_power(struct scene *scene) {
    int total = 0;
    for (int i = 0; i < scene->count; i++)
        total += scene->lights[i]->power; // <- here
    return total;
}

int main(void) {
    struct light lamp = {0xffffff, 60};
    struct scene scene;
    memset(&scene, 0xa5, sizeof scene);
    scene.lights[0] = scene.lights[1] = &lamp;
    scene.count = 3;
    return total_power(HIDE(&scene)) > 100;
}
