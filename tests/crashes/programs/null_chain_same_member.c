//@ kind: null_dereference
//@ expression: node->parent->parent
//@ member: parent
//@ frames: great_grandparent_key main

// The node is only one level below the root.
#include "bug.h"

struct node { int key; struct node *left, *right, *parent; };

NOINLINE int great_grandparent_key(struct node *node) {
    return node->parent->parent->parent->key; // <- here
}

int main(void) {
    struct node root = {10};
    struct node leaf = {5, 0, 0, &root};
    root.left = &leaf;
    return great_grandparent_key(HIDE(&leaf)) == 10;
}
