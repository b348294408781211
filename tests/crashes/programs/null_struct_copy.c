//@ kind: null_dereference
//@ expression: editor->saved
//@ frames: undo main

// There is nothing to undo.
#include "bug.h"

struct cursor { long line, column, anchor, scroll; };
struct editor { struct cursor cursor; struct cursor *saved; };

NOINLINE void undo(struct editor *editor) {
    editor->cursor = *editor->saved; // <- here
}

int main(void) {
    struct editor editor = {{1, 1, 0, 0}, 0};
    undo(HIDE(&editor));
    return editor.cursor.line;
}
