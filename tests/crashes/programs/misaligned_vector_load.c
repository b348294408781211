//@ kind: misaligned_access
//@ expression: samples
//@ frames: mix_block main
//@ arch: x86_64

// A block that starts at the second float is loaded as an aligned vector.
#include "bug.h"

typedef float float4 __attribute__((vector_size(16)));

NOINLINE float4 mix_block(const float *samples, float4 gain) {
    return *(const float4 *)samples * gain; // <- here
}

int main(void) {
    _Alignas(16) static float samples[8] = {1, 2, 3, 4, 5};
    return mix_block(HIDE(samples + 1), (float4){2, 2, 2, 2})[0] > 0;
}
