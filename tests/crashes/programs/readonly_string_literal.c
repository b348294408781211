//@ kind: write_to_readonly
//@ expression: word
//@ frames: capitalise main

// A string literal is edited in place.
#include "bug.h"

NOINLINE void capitalise(char *word) {
    if (word[0] >= 'a' && word[0] <= 'z')
        word[0] -= 'a' - 'A'; // <- here
}

int main(void) {
    capitalise(HIDE((char *)"monday"));
    return 0;
}
