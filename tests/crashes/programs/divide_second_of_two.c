//@ kind: divide_by_zero
//@ expression: rows
//@ frames: cell_area main
//@ arch: x86_64

// Two divisions share the line, and the second has the zero.
#include "bug.h"

NOINLINE int cell_area(int width, int height, int columns, int rows) {
    return (width / columns) * (height / rows); // <- here
}

int main(void) {
    return cell_area(HIDE(640), HIDE(480), HIDE(4), HIDE(0)) > 0;
}
