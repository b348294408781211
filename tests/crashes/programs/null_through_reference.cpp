//@ kind: null_dereference
//@ expression: document.root
//@ member: children
//@ frames: is_blank main

// An empty document has no root.
#include "bug.h"

struct Element { const char *tag; int children; };
struct Document { int version; Element *root; };

NOINLINE bool is_blank(const Document &document) {
    return document.root->children == 0; // <- here
}

int main() {
    Document document{1, nullptr};
    return is_blank(*HIDE(&document)) ? 0 : 3;
}
