//@ kind: null_dereference
//@ expression: height
//@ frames: main

// The second argument lacks its `&`.
#include <stdio.h>

int main(void) {
    int width = 0, height = 7;
    sscanf("12 13", "%d %d", &width, height); // <- here
    return width;
}
