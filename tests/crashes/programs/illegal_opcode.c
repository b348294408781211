//@ kind: illegal_instruction
//@ frames: fast_path main

// The hand-encoded instruction does not exist on this processor.
#include "bug.h"

#if defined(__x86_64__)
#define ACCELERATE ".byte 0x27" // daa, which 64-bit mode dropped
#elif defined(__aarch64__)
#define ACCELERATE ".inst 0x02000000"
#else
#define ACCELERATE ".4byte 0xffffffff"
#endif

NOINLINE int fast_path(int value) {
    __asm__ volatile(ACCELERATE : "+r"(value)); // <- here
    return value + 1;
}

int main(void) {
    return fast_path(HIDE(1)) != 2;
}
