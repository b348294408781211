//@ kind: null_dereference
//@ expression: call
//@ member: arguments
//@ frames: arity main

// The node is not a call, and the cast's result is not checked.
#include "bug.h"

struct Node { virtual ~Node() = default; };
struct Literal : Node { int value = 1; };
struct Call : Node { int arguments = 0; };

NOINLINE int arity(Node *node) {
    auto *call = dynamic_cast<Call *>(node);
    return call->arguments; // <- here
}

int main() {
    Literal literal;
    return arity(HIDE(&literal)) > 0;
}
