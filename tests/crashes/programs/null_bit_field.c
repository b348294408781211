//@ kind: null_dereference
//@ expression: frame->page
//@ member: dirty
//@ frames: mark_dirty main

// The frame holds no page.
#include "bug.h"

struct page { long number; unsigned present : 1, writable : 1, dirty : 1, age : 5; };
struct frame { int index; struct page *page; };

NOINLINE void mark_dirty(struct frame *frame) {
    frame->page->dirty = 1; // <- here
}

int main(void) {
    struct frame frame = {12, 0};
    mark_dirty(HIDE(&frame));
    return 0;
}
