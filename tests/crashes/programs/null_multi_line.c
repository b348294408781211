//@ kind: null_dereference
//@ expression: box->border
//@ member: width
//@ frames: outer_width main

// A box without a border is legal, but is measured as if it had one.
#include "bug.h"

struct edge { int colour, width; };
struct box { int content; struct edge *padding, *border, *margin; };

NOINLINE int outer_width(const struct box *box) {
    return box->content
         + box->padding->width
         + box->border->width // <- here
         + box->margin->width;
}

int main(void) {
    struct edge thin = {0, 1};
    struct box box = {100, &thin, 0, &thin};
    return outer_width(HIDE(&box)) > 100;
}
