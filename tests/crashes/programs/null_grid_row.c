//@ kind: null_dereference
//@ expression: image->rows[y]
//@ frames: set_pixel main

// The last row was never allocated.
#include "bug.h"

struct image { int width, height; unsigned char **rows; };

NOINLINE void set_pixel(struct image *image, int x, int y, unsigned char shade) {
    image->rows[y][x] = shade; // <- here
}

int main(void) {
    static unsigned char pixels[3][64];
    unsigned char *rows[4] = {pixels[0], pixels[1], pixels[2]};
    struct image image = {64, 4, rows};
    set_pixel(HIDE(&image), HIDE(37), HIDE(3), 255);
    return 0;
}
