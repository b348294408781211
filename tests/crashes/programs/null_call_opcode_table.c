//@ kind: null_call
//@ expression: handlers[opcode]
//@ frames: interpret main

// Opcode 2 has no handler.
#include "bug.h"

static int increment(int value) { return value + 1; }
static int twice(int value) { return value * 2; }
int (*handlers[4])(int) = {increment, twice};

NOINLINE int interpret(const unsigned char *code, int length) {
    int value = 0;
    for (int pc = 0; pc < length; pc++) {
        int opcode = code[pc];
        value = handlers[opcode](value); // <- here
    }
    return value;
}

int main(void) {
    static const unsigned char code[] = {0, 1, 2, 0};
    return interpret(HIDE(code), HIDE(4)) == 3;
}
