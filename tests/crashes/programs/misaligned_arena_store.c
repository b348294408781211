//@ kind: misaligned_access
//@ expression: particle
//@ member: velocity
//@ frames: launch main
//@ arch: x86_64

// The arena hands out 8-byte alignment to a type that needs 16.
#include "bug.h"

typedef float float4 __attribute__((vector_size(16)));
struct particle { float4 position, velocity; };

NOINLINE void launch(struct particle *particle, float4 velocity) {
    particle->velocity = velocity; // <- here
}

int main(void) {
    _Alignas(16) static char arena[128];
    launch(HIDE((struct particle *)(arena + 8)), (float4){0, 9, 0, 0});
    return 0;
}
